namespace F2.Benchmarks;

/// <summary>Bad input or a wrong result, with a message that is all the user needs to see.</summary>
internal sealed class BenchmarkException(string message) : Exception(message);
