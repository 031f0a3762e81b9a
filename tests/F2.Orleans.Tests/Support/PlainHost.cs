using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Orleans.TestingHost;

namespace F2.Orleans.Tests.Support;

/// <summary>
/// A silo hosted as an application would host it. TestingHost cannot serve where the configuration must be there first,
/// or where the start fails: it disposes such a silo, whose grain directory then spins for good.
/// </summary>
internal sealed class PlainHost : IAsyncDisposable
{
    private readonly TestClusterPortAllocator _ports = new();
    private readonly IHost _host;

    private PlainHost(
        Action<ISiloBuilder> configure,
        Action<IConfigurationBuilder>? configuration,
        string serviceId,
        string? contentRoot
    )
    {
        var builder = Host.CreateEmptyApplicationBuilder(
            new HostApplicationBuilderSettings { ContentRootPath = contentRoot }
        );
        configuration?.Invoke(builder.Configuration);
        builder.UseOrleans(silo =>
            configure(
                silo.UseLocalhostClustering(
                    _ports.AllocateConsecutivePortPairs(1).Item1,
                    gatewayPort: 0,
                    serviceId: serviceId
                )
            )
        );
        _host = builder.Build();
    }

    public IServiceProvider Services => _host.Services;

    public IGrainFactory Grains => Services.GetRequiredService<IGrainFactory>();

    public static async Task<PlainHost> StartAsync(
        Action<ISiloBuilder> configure,
        Action<IConfigurationBuilder>? configuration = null,
        string serviceId = "tests",
        string? contentRoot = null
    )
    {
        var host = new PlainHost(configure, configuration, serviceId, contentRoot);
        try
        {
            await host._host.StartAsync();
            return host;
        }
        catch
        {
            // A silo that has not started cannot be stopped, and disposing its services is what sets off the spinning.
            foreach (var storage in host.Services.GetKeyedServices<F2GrainStorage>(KeyedService.AnyKey))
            {
                await ((IAsyncDisposable)storage).DisposeAsync();
            }

            throw;
        }
    }

    /// <summary>The text of the error with which a silo refuses to start.</summary>
    public static async Task<string> RefusalAsync(
        Action<ISiloBuilder> configure,
        Action<IConfigurationBuilder>? configuration = null,
        string serviceId = "tests"
    ) =>
        (
            await Assert.ThrowsAnyAsync<Exception>(async () =>
                await (await StartAsync(configure, configuration, serviceId)).DisposeAsync()
            )
        ).ToString();

    public async ValueTask DisposeAsync()
    {
        await _host.StopAsync();
        await ((IAsyncDisposable)_host).DisposeAsync();
        _ports.Dispose();
    }
}
