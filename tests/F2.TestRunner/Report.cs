using System.Collections.Concurrent;
using Xunit.Abstractions;

namespace F2.TestRunner;

/// <summary>Prints and counts what xUnit reports, which it does from one thread at a time.</summary>
internal sealed class Report : IMessageSink
{
    private readonly BlockingCollection<IMessageSinkMessage> _ends = [];
    private readonly List<ITestCase> _discovered = [];

    public int Passed { get; private set; }

    public int Failed { get; private set; }

    public int Skipped { get; private set; }

    /// <summary>Waits until a discovery or a run has ended.</summary>
    public void WaitForEnd() => _ends.Take();

    public List<ITestCase> TakeDiscovered()
    {
        var tests = _discovered.ToList();
        _discovered.Clear();
        return tests;
    }

    public bool OnMessage(IMessageSinkMessage message)
    {
        switch (message)
        {
            case ITestCaseDiscoveryMessage discovery:
                _discovered.Add(discovery.TestCase);
                break;
            case ITestPassed passed:
                Passed++;
                Console.WriteLine($"passed  {passed.Test.DisplayName}");
                break;
            case ITestSkipped:
                Skipped++;
                break;
            case IFailureInformation failure:
                Failed++;
                Console.WriteLine($"FAILED  {(message as ITestMessage)?.Test.DisplayName}");
                Console.WriteLine(string.Join('\n', [.. failure.Messages, .. failure.StackTraces]));
                break;
            case IDiscoveryCompleteMessage or ITestAssemblyFinished:
                _ends.Add(message);
                break;
        }

        return true;
    }
}
