using CsCheck;

namespace F2.TestSupport;

/// <summary>Draws every input of a property test from one seed, so that each run meets the same ones.</summary>
internal static class Seeded
{
    public static IEnumerable<T> Inputs<T>(Gen<T> inputs, int count)
    {
        var random = new PCG(1, (ulong)TestSettings.Get("F2_SEED", 0));
        return Enumerable.Range(0, count).Select(_ => inputs.Generate(random, null, out var _));
    }

    public static void Check<T>(Gen<T> inputs, Action<T> property)
    {
        foreach (var input in Inputs(inputs, 5000))
        {
            var shown = CsCheck.Check.Print(input);
            try
            {
                property(input);
            }
            catch (Exception exception)
            {
                throw new InvalidOperationException(
                    $"Seed {TestSettings.Get("F2_SEED", 0)} failed with {shown}",
                    exception
                );
            }
        }
    }
}
