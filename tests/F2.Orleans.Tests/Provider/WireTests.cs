using System.Reflection;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.State;
using F2.Orleans.Hosting;
using F2.Orleans.Listing;
using F2.Orleans.Partitions;
using F2.Orleans.Routing;
using F2.Orleans.Transport;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Serialization;
using Orleans.Serialization.TypeSystem;
using Orleans.Services;

namespace F2.Orleans.Tests.Provider;

/// <summary>
/// What silos of release 0.1.0 send and expect. A failure here means that a rolling upgrade is broken, so change the
/// code and not the expected value. Methods, optional members and enum values can be added at the end.
/// </summary>
public sealed class WireTests : IAsyncLifetime, IDisposable
{
    private readonly TempDirectory _directory = new();
    private PlainHost _silo = null!;
    private IOutgoingGrainCallContext? _lastCall;

    private SiloAddress Self => _silo.Services.GetRequiredService<ILocalSiloDetails>().SiloAddress;

    private IStoreService Service => _silo.Services.GetRequiredService<ITransport>().To(Self);

    public async Task InitializeAsync() =>
        _silo = await PlainHost.StartAsync(silo =>
            silo.AddF2GrainStorage(options => options.DataDirectory = _directory.Path)
                .AddOutgoingGrainCallFilter(KeepCallAsync)
        );

    public async Task DisposeAsync() => await _silo.DisposeAsync();

    public void Dispose() => _directory.Dispose();

    /// <summary>The address is a hash of the interface's namespace and name, which no alias pins.</summary>
    [Fact]
    public async Task The_grain_service_is_served_and_called_at_the_address_of_the_release()
    {
        var address = $"sys.svc.user.A4B5BFB6/{Self.ToParsableString()}";
        var served = _silo.Services.GetServices<IGrainService>().OfType<StoreService>().Single();
        Assert.Equal(address, $"{served.GrainId}");

        var call = await CaptureAsync(WireSamples.Requests["exchange"]);
        Assert.Equal(address, $"{call.TargetId}");
        Assert.Equal("f2.service", $"{call.InterfaceType}");
    }

    [Fact]
    public async Task Requests_of_the_release_keep_their_method_and_their_arguments()
    {
        var types = _silo.Services.GetRequiredService<TypeConverter>();
        foreach (var (method, send) in WireSamples.Requests)
        {
            var request = (await CaptureAsync(send)).Request;
            Assert.Equal($"(\"inv\",[GrainRef],[f2.service],\"{method}\")", types.Format(request.GetType()));
            AssertReadsAs($"{method}-request", request);
        }
    }

    [Fact]
    public void Replies_of_the_release_keep_their_type_and_their_values()
    {
        foreach (var (method, reply) in WireSamples.Replies)
        {
            AssertReadsAs($"{method}-reply", reply);
            var declared = StoreCalls.Methods.Single(candidate => AliasOf(candidate) == method).ReturnType;
            Assert.Equal(reply.GetType(), Assert.Single(declared.GenericTypeArguments));
        }
    }

    [Fact]
    public void Types_and_enum_values_keep_the_names_and_numbers_of_the_release()
    {
        var types = _silo.Services.GetRequiredService<TypeConverter>();
        (string Alias, Type Type)[] aliases =
        [
            ("f2.backup", typeof(BackupOrder)),
            ("f2.backup-report", typeof(BackupReport)),
            ("f2.batch", typeof(Batch)),
            ("f2.list", typeof(ListRequest)),
            ("f2.listed", typeof(ListedState)),
            ("f2.map", typeof(ClusterMap)),
            ("f2.operation", typeof(Operation)),
            ("f2.outcome", typeof(Outcome)),
            ("f2.ownership", typeof(PartitionEntry)),
            ("f2.page", typeof(ListPage)),
            ("f2.record", typeof(MovedRecord)),
            ("f2.status", typeof(NodeStatus)),
            ("f2.step", typeof(HandoffStep)),
            ("f2.store", typeof(StoreEntry)),
        ];
        Assert.All(aliases, pinned => Assert.Equal(pinned.Alias, types.Format(pinned.Type)));

        AssertNumberedFromZero(OperationKind.Read, OperationKind.Write, OperationKind.Clear);
        AssertNumberedFromZero(
            OutcomeKind.NotHere,
            OutcomeKind.Done,
            OutcomeKind.Conflict,
            OutcomeKind.Failed,
            OutcomeKind.Unanswered,
            OutcomeKind.InDoubt
        );
        AssertNumberedFromZero(Phase.Starting, Phase.Running, Phase.Stopping, Phase.Lingering);
        AssertNumberedFromZero(F2StoreState.Active, F2StoreState.Draining, F2StoreState.Drained, F2StoreState.Lost);
        AssertNumberedFromZero(BackupStep.Stage, BackupStep.Commit, BackupStep.Abandon);
        AssertNumberedFromZero(
            F2StorageError.IoFailure,
            F2StorageError.DirectoryInUse,
            F2StorageError.WrongOwner,
            F2StorageError.UnsupportedFormat,
            F2StorageError.Damaged,
            F2StorageError.DiskFull,
            F2StorageError.StoreFailed,
            F2StorageError.NotFound,
            F2StorageError.Occupied
        );
    }

    /// <summary>Without an alias, a name on the wire would change with the next rename.</summary>
    [Fact]
    public void Every_method_and_every_serialized_type_has_an_alias()
    {
        var serialized = typeof(IStoreService)
            .Assembly.GetTypes()
            .Where(type => !type.IsEnum && type.IsDefined(typeof(GenerateSerializerAttribute), inherit: false));

        Assert.All(StoreCalls.Methods.Concat<MemberInfo>(serialized), member => Assert.NotNull(AliasOf(member)));
    }

    private static string? AliasOf(MemberInfo member) => member.GetCustomAttribute<AliasAttribute>()?.Alias;

    private static void AssertNumberedFromZero<T>(params T[] values)
        where T : struct, Enum
    {
        Assert.Equal(Enumerable.Range(0, values.Length), values.Select(value => (int)(object)value));
    }

    /// <summary>The records hold arrays, so their values are compared as this build serializes them.</summary>
    private void AssertReadsAs(string name, object expected)
    {
        var serializer = _silo.Services.GetRequiredService<Serializer>();
        var fixture = Path.Combine(ChildProcess.RepositoryRoot, "tests/F2.Orleans.Tests/Fixtures/wire-0.1.0.txt");
        var line = File.ReadLines(fixture).Select(text => text.Split(' ')).Single(words => words[0] == name);

        var read = serializer.Deserialize<object>(Convert.FromBase64String(line[1]));

        Assert.IsType(expected.GetType(), read);
        Assert.Equal(serializer.SerializeToArray(expected), serializer.SerializeToArray(read));
    }

    private async Task<IOutgoingGrainCallContext> CaptureAsync(Func<IStoreService, Task> send)
    {
        await Assert.ThrowsAsync<OperationCanceledException>(() => send(Service));
        return _lastCall!;
    }

    private Task KeepCallAsync(IOutgoingGrainCallContext context)
    {
        if (!context.IsF2StorageCall())
        {
            return context.Invoke();
        }

        _lastCall = context;
        throw new OperationCanceledException("The samples are not fit to be carried out.");
    }
}
