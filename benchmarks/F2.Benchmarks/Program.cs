using System.CommandLine;
using F2.Benchmarks;
using F2.Benchmarks.Endurance;
using F2.Benchmarks.Engines;
using F2.Benchmarks.Harness;
using F2.Benchmarks.PostgreSql;
using F2.Benchmarks.Silos;
using F2.Benchmarks.Silos.Cluster;
using F2.Benchmarks.Trace;

var root = new RootCommand("Benchmarks of F2 and its peers.")
{
    SiloSuite.Create(),
    EngineSuite.Create(),
    EnduranceSuite.Create(),
    SpeedSuite.Create(),
    SustainedSuite.Create(),
    TraceCommand.Create(),
    Worker.Create(),
    MemberCommand.Create(),
};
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
