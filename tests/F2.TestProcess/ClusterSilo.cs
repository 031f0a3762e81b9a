using System.Globalization;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Configuration;

namespace F2.TestProcess;

/// <summary>
/// One of three silos. The first holds the membership table and keeps all grains counting. For each line on its input,
/// it waits until that many silos are active, and with all three there, has every grain count once more.
/// </summary>
internal static class ClusterSilo
{
    public static async Task RunAsync(string directory, string port, string primaryPort)
    {
        using var host = await Silos.StartAsync(
            port,
            options =>
                (options.DataDirectory, options.InitialSiloCount, options.OwnerWaitTimeout) = (
                    directory,
                    3,
                    TimeSpan.FromSeconds(3)
                ),
            silo =>
                silo.Configure<SiloMessagingOptions>(options => options.ResponseTimeout = TimeSpan.FromSeconds(5))
                    .Configure<ClusterMembershipOptions>(options =>
                        (
                            options.ProbeTimeout,
                            options.NumMissedProbesLimit,
                            options.ExtendProbeTimeoutDuringDegradation,
                            options.TableRefreshTimeout
                        ) = (TimeSpan.FromSeconds(3), 3, false, TimeSpan.FromSeconds(2))
                    ),
            primaryPort
        );
        var (grains, membership, tallies) = (
            host.Services.GetRequiredService<IGrainFactory>(),
            host.Services.GetRequiredService<IClusterMembershipService>(),
            new Tallies(48)
        );
        Console.WriteLine("started");
        await (port == primaryPort ? Task.CompletedTask : Task.Delay(Timeout.Infinite));

        while (true)
        {
            await tallies.RunDuringAsync(
                () => grains,
                async () =>
                {
                    for (var active = 0; active != 3; )
                    {
                        active = int.Parse(
                            await Task.Factory.StartNew(Console.ReadLine, TaskCreationOptions.LongRunning)
                                ?? throw new EndOfStreamException(),
                            CultureInfo.InvariantCulture
                        );
                        while (
                            membership.CurrentSnapshot.Members.Values.Count(member =>
                                member.Status == SiloStatus.Active
                            ) != active
                        )
                        {
                            await Task.Delay(50);
                        }

                        Console.WriteLine($"{active} active");
                    }
                }
            );
            Console.WriteLine($"all counted, {tallies.Errors} errors");
        }
    }
}
