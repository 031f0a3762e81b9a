using F2.Storage.Log;

namespace F2.Storage.ReadWrite;

/// <summary>Refuses keys and values that the format cannot hold, before anything has changed.</summary>
internal static class Limits
{
    public static void CheckKey(int length, string parameter)
    {
        if (length > Record.MaxKeyBytes)
        {
            throw new ArgumentException(
                $"The key has {length} bytes, and the limit is {Record.MaxKeyBytes}. Use a shorter key.",
                parameter
            );
        }
    }

    public static void CheckValue(int length, string parameter)
    {
        if (length > Record.MaxValueBytes)
        {
            throw new ArgumentException(
                $"The value has {length} bytes, and the limit is {Record.MaxValueBytes}. Split it over several keys.",
                parameter
            );
        }
    }
}
