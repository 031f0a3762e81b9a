using System.Collections.Concurrent;
using System.Diagnostics;
using System.Runtime.InteropServices;
using System.Text.Json;
using F2.FailoverProcess;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>A process of <c>F2.FailoverProcess</c>. Every request gets a reply, even if the process ends.</summary>
internal sealed class Silo : IAsyncDisposable
{
    public const string ProcessEnded = "ProcessEnded";

    private const int SigCont = 18;
    private const int SigStop = 19;

    private static readonly Reply NoReply = new() { Failure = new Failure(ProcessEnded, "The process has ended.") };

    private readonly Process _process;
    private readonly ConcurrentDictionary<long, TaskCompletionSource<Reply>> _pending = new();
    private readonly ConcurrentQueue<string> _log = new();
    private readonly Lock _input = new();
    private long _lastId;
    private bool _takesRequests = true;

    public Silo(SiloSettings settings)
    {
        Settings = settings;
        var command = ChildProcess.CommandOf("tests/F2.FailoverProcess");
        var start = new ProcessStartInfo(command[0], [.. command[1..], JsonSerializer.Serialize(settings)])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };

        // A killed runtime would leave its diagnostic sockets among the temporary files.
        start.Environment["DOTNET_EnableDiagnostics"] = "0";
        if (!Scenario.IsMeasuring)
        {
            // Most of a short run's CPU time goes to the compiler. These make it compile each method once, and faster.
            start.Environment["DOTNET_TC_CallCounting"] = "0";
            start.Environment["DOTNET_EnableWriteXorExecute"] = "0";
        }

        _process = Process.Start(start)!;
        Ended = Task.WhenAll(ReadRepliesAsync(), ReadLogAsync(), _process.WaitForExitAsync());
        Started = AskAsync(Verb.Ping);
    }

    public SiloSettings Settings { get; }

    /// <summary>Its result is a failure if the silo ended instead.</summary>
    public Task<Reply> Started { get; }

    public Task Ended { get; }

    public bool IsRunning => Started is { IsCompleted: true, Result.Failure: null } && !Ended.IsCompleted;

    /// <summary>Whether the test has killed it, or asked it to stop.</summary>
    public bool WasToldToEnd { get; private set; }

    /// <summary>Orleans ends the process of a silo that finds itself declared dead.</summary>
    public bool WasEndedByOrleans => Ended.IsCompleted && HasLogged("I have been told I am dead");

    public int PendingRequests => _pending.Count;

    public IEnumerable<string> Log => _log;

    public bool HasLogged(string text) => _log.Any(line => line.Contains(text, StringComparison.Ordinal));

    /// <summary>A frozen silo finds the request in its input as soon as it thaws.</summary>
    public Task<Reply> AskAsync(Verb verb, int argument = 0)
    {
        lock (_input)
        {
            if (!_takesRequests)
            {
                return Task.FromResult(NoReply);
            }

            var request = new SiloRequest(++_lastId, verb, argument);
            var reply = new TaskCompletionSource<Reply>(TaskCreationOptions.RunContinuationsAsynchronously);
            _pending[request.Id] = reply;
            Send(request);
            return reply.Task;
        }
    }

    /// <summary>Asks for something that must succeed.</summary>
    public async Task DoAsync(Verb verb, int argument = 0) => Assert.Null((await AskAsync(verb, argument)).Failure);

    /// <summary>A planned stop. The task completes when the process has ended.</summary>
    public Task StopAsync()
    {
        BeginStop();
        return UntilStoppedAsync();
    }

    public void BeginStop()
    {
        WasToldToEnd = true;
        _ = AskAsync(Verb.Stop);
    }

    public async Task UntilStoppedAsync()
    {
        await Ended.WaitAsync(Gate.Patience);
        Assert.True(_process.ExitCode == 0 || WasEndedByOrleans, $"{this} ended with code {_process.ExitCode}.");
    }

    /// <summary>Sends SIGKILL, and deletes the directory.</summary>
    public async Task DestroyAsync()
    {
        WasToldToEnd = true;
        _process.Kill();
        await Ended.WaitAsync(Gate.Patience);
        if (Directory.Exists(Settings.DataDirectory))
        {
            Directory.Delete(Settings.DataDirectory, recursive: true);
        }
    }

    public void Freeze() => Signal(SigStop);

    public void Thaw() => Signal(SigCont);

    public override string ToString() => $"Silo {Settings.Port}";

    public async ValueTask DisposeAsync()
    {
        await DestroyAsync();
        _process.Dispose();
    }

    [DllImport("libc", EntryPoint = "kill")]
    private static extern int SendSignal(int processId, int signal);

    private void Signal(int signal)
    {
        if (!_process.HasExited)
        {
            // It fails only if the process has ended meanwhile.
            _ = SendSignal(_process.Id, signal);
        }
    }

    private void Send(SiloRequest request)
    {
        try
        {
            _process.StandardInput.WriteLine(JsonSerializer.Serialize(request));
        }
        catch (IOException)
        {
            // The process has ended. The end of its output fails all pending requests.
        }
    }

    private async Task ReadRepliesAsync()
    {
        while (await _process.StandardOutput.ReadLineAsync().ConfigureAwait(false) is { } line)
        {
            // Orleans prints its fatal errors, and a kill can cut a reply short.
            if (!line.StartsWith('{') || !line.EndsWith('}'))
            {
                _log.Enqueue(line);
                continue;
            }

            var reply = JsonSerializer.Deserialize<Reply>(line)!;
            _pending.TryRemove(reply.Id, out var waiting);
            waiting!.SetResult(reply);
        }

        lock (_input)
        {
            _takesRequests = false;
        }

        foreach (var waiting in _pending.Values)
        {
            waiting.SetResult(NoReply);
        }
    }

    private async Task ReadLogAsync()
    {
        while (await _process.StandardError.ReadLineAsync().ConfigureAwait(false) is { } line)
        {
            _log.Enqueue(line);
        }
    }
}
