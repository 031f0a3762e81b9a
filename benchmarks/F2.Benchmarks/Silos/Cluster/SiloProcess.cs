using System.Diagnostics;
using System.Text.Json;
using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Silos.Cluster;

/// <summary>A child process that runs a <see cref="Member"/>. It answers each line of its input with one line.</summary>
internal sealed class SiloProcess
{
    private readonly Process _process;
    private readonly int _index;

    public SiloProcess(MemberSettings settings)
    {
        var start = new ProcessStartInfo("dotnet", [typeof(SiloProcess).Assembly.Location, MemberCommand.Name])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
        };
        _index = settings.Index;
        _process = Process.Start(start)!;
        _process.StandardInput.WriteLine(JsonSerializer.Serialize(settings));
    }

    /// <summary>Returns the answer, once the silo has done what was asked.</summary>
    public async Task<string> AskAsync(SiloRequest request)
    {
        await _process.StandardInput.WriteLineAsync($"{request}");
        var answer = await _process.StandardOutput.ReadLineAsync();
        if (answer is null)
        {
            throw new BenchmarkException($"Silo {_index} ended during {request}.");
        }

        return answer;
    }

    public async Task<Measurement> MeasureAsync(SiloRequest request) =>
        JsonSerializer.Deserialize<Measurement>(await AskAsync(request))!;

    /// <summary>An orderly stop would only hand work to silos that are about to end too.</summary>
    public async Task KillAsync()
    {
        _process.Kill();
        await _process.WaitForExitAsync();
        _process.Dispose();
    }
}
