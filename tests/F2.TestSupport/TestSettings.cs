using System.Globalization;

namespace F2.TestSupport;

/// <summary>Lets an environment variable turn a test into a long run, or pick its seed.</summary>
internal static class TestSettings
{
    public static int Get(string variable, int fallback) =>
        Environment.GetEnvironmentVariable(variable) is { Length: > 0 } text
            ? int.Parse(text, CultureInfo.InvariantCulture)
            : fallback;
}
