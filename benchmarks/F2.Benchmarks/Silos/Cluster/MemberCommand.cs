using System.Collections.Concurrent;
using System.CommandLine;
using System.Text.Json;

namespace F2.Benchmarks.Silos.Cluster;

/// <summary>The child's side of a <see cref="SiloProcess"/>.</summary>
internal static class MemberCommand
{
    public const string Name = "cluster-member";

    public static Command Create()
    {
        var command = new Command(Name) { Hidden = true };
        command.SetAction(_ => Serve());
        return command;
    }

    private static void Serve()
    {
        var member = new Member(JsonSerializer.Deserialize<MemberSettings>(Console.ReadLine()!)!);
        using var requests = new BlockingCollection<SiloRequest>();
        new Thread(() => ReadRequests(requests)) { IsBackground = true }.Start();
        foreach (var request in requests.GetConsumingEnumerable())
        {
            var measurement = member.ServeAsync(request).GetAwaiter().GetResult();
            Console.WriteLine(JsonSerializer.Serialize(measurement));
        }
    }

    /// <summary>The end of the input means that the parent is gone, and ends the process even during a request.</summary>
    private static void ReadRequests(BlockingCollection<SiloRequest> requests)
    {
        while (Console.ReadLine() is { } line)
        {
            requests.Add(Enum.Parse<SiloRequest>(line));
        }

        Environment.Exit(1);
    }
}
