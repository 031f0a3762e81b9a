namespace F2.Storage.Memory;

/// <summary>Rounding to a power of two.</summary>
internal static class Align
{
    public static long Down(long value, long alignment) => value & -alignment;

    public static long Up(long value, long alignment) => Down(value + alignment - 1, alignment);

    public static int Up(int value, int alignment) => (value + alignment - 1) & -alignment;
}
