using System.CommandLine;
using F2.Benchmarks;
using F2.Benchmarks.Trace;

var root = new RootCommand("Benchmarks of F2 and its peers.") { TraceCommand.Create() };
try
{
    return await root.Parse(args).InvokeAsync(new InvocationConfiguration { EnableDefaultExceptionHandler = false });
}
catch (Exception exception) when (exception is BenchmarkException or IOException or UnauthorizedAccessException)
{
    Console.Error.WriteLine(exception.Message);
    return 1;
}
catch (OperationCanceledException)
{
    return 130;
}
