using System.Text.Json;
using F2.Storage;
using F2.TestClient;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Serialization;

namespace F2.Orleans.Tests.Provider;

/// <summary>Each exception of docs/errors.md, as each kind of caller gets it.</summary>
public sealed class ExceptionTests(TroubledCluster cluster) : IClassFixture<TroubledCluster>
{
    private const string Wrapper = nameof(OrleansException);
    private const string Unavailable = nameof(F2UnavailableException);
    private const string Storage = nameof(F2StorageException);

    private static readonly Caller WithPackages = new(AwayWrapper: Unavailable, Unavailable, Storage);
    private static readonly Caller WithReleasePackages = new(AwayWrapper: Wrapper, Unavailable, Storage);
    private static readonly Caller WithoutPackages = new(
        AwayWrapper: Wrapper,
        "missing F2.Orleans.F2UnavailableException",
        "missing F2.Storage.F2StorageException"
    );

    [Theory]
    [InlineData(Trouble.Away, StateCall.Read, "away")]
    [InlineData(Trouble.Away, StateCall.Write, "away")]
    [InlineData(Trouble.Away, StateCall.Clear, "away")]
    [InlineData(Trouble.Damage, StateCall.Read, "Damaged")]
    [InlineData(Trouble.LongKey, StateCall.Read, "does not fit")]
    [InlineData(Trouble.LongKey, StateCall.Write, "does not fit")]
    [InlineData(Trouble.LongKey, StateCall.Clear, "does not fit")]
    [InlineData(Trouble.WrongType, StateCall.Read, "does not fit")]
    public async Task The_documented_clauses_catch_in_a_grain(Trouble trouble, StateCall call, string clause)
    {
        var grain = cluster.Silo.GetRequiredService<IGrainFactory>().GetGrain<IFailingGrain>(Failures.GrainKey);

        Assert.Equal(clause, await grain.Handle(trouble, call));
    }

    [Fact]
    public async Task A_direct_caller_gets_what_code_for_the_release_looks_for()
    {
        var away = cluster.Silo.GetRequiredKeyedService<F2GrainStorage>(FailingGrain.AwayProvider);
        var grainId = GrainId.Create("direct", "caller");
        var state = new GrainState<Note>(new Note());

        var failure = await Assert.ThrowsAsync<F2UnavailableException>(() => away.WriteStateAsync("a", grainId, state));

        Assert.Contains("Nothing was changed.", failure.Message);
        Assert.IsAssignableFrom<OrleansException>(failure);
        Assert.Equal(failure.Message, Assert.IsType<F2UnavailableException>(failure.InnerException).Message);
        Assert.Same(failure.InnerException, failure.GetBaseException());

        var storage = cluster.Silo.GetRequiredService<F2GrainStorage>();
        await Assert.ThrowsAsync<ArgumentException>(() => storage.WriteStateAsync(Failures.LongName, grainId, state));
    }

    [Fact]
    public async Task A_caller_on_the_same_silo_gets_each_exception() =>
        AssertSeen(WithPackages, await Sighting.OfAllCallsAsync(cluster.Silo.GetRequiredService<IGrainFactory>()));

    [Fact]
    public async Task A_caller_on_another_silo_gets_each_exception() =>
        AssertSeen(WithPackages, await Sighting.OfAllCallsAsync(cluster.Gateway.GetRequiredService<IGrainFactory>()));

    [Fact]
    public async Task A_client_process_with_our_packages_gets_each_exception() =>
        AssertSeen(WithPackages, await RunClientAsync(Builds.Current, "client"));

    [ReleaseFact]
    public async Task A_client_process_with_the_packages_of_the_release_gets_what_it_got_from_the_release() =>
        AssertSeen(WithReleasePackages, await RunClientAsync(Builds.Release!, "catching-client"));

    [Fact]
    public async Task A_client_process_without_our_packages_gets_each_message()
    {
        var sightings = await RunClientAsync("tests/F2.TestClient");

        AssertSeen(WithoutPackages, sightings);
        Assert.All(sightings, seen => Assert.Equal(seen.Call.Split(' ')[0] == "away", seen.IsTakenForAway));
    }

    [Fact]
    public void A_cause_that_cannot_be_serialized_travels_as_text_and_data_travels_too()
    {
        var serializer = cluster.Silo.GetRequiredService<Serializer>();
        var cause = new Xunit.Sdk.XunitException("A tenant is required.");
        var thrown = Record.Exception(() => ThrowUnavailable(cause));
        thrown.Data["attempt"] = 3;

        var received = serializer.Deserialize<Exception>(serializer.SerializeToArray(thrown));

        Assert.Equal("No answer.", Assert.IsType<F2UnavailableException>(received.GetBaseException()).Message);
        Assert.Contains("A tenant is required.", received.ToString());
        Assert.Contains(nameof(ThrowUnavailable), received.StackTrace);
        Assert.Equal(3, received.Data["attempt"]);
    }

    [Fact]
    public void Every_public_exception_is_among_those_that_are_tested_here()
    {
        var exceptions = new[] { typeof(F2GrainStorage), typeof(F2Store) }
            .SelectMany(type => type.Assembly.GetExportedTypes())
            .Where(type => type.IsAssignableTo(typeof(Exception)));

        Assert.Equal([Unavailable, Storage], exceptions.Select(type => type.Name));
    }

    private static void ThrowUnavailable(Exception cause) => throw new F2UnavailableException("No answer.", cause);

    private static void AssertSeen(Caller caller, List<Sighting> sightings)
    {
        Assert.Equal(Failures.Calls.Keys, sightings.Select(seen => seen.Call));
        Assert.All(sightings, seen =>
        {
            var (types, text, error) = Expect(caller, seen.Call);
            Assert.Equal(types, seen.Types.Take(2));
            Assert.Contains(text, seen.Message);
            if (error is { } kind)
            {
                Assert.Equal(new F2StorageException(kind, "").HResult, seen.BaseHResult);
            }
        });
    }

    private static (string[] Types, string Text, F2StorageError?) Expect(Caller caller, string call) =>
        call switch
        {
            "away on write" or "away on clear" => (
                [caller.AwayWrapper, caller.Unavailable],
                "Nothing was changed.",
                null
            ),
            "away on read" or "away at activation" => (
                [caller.AwayWrapper, caller.Unavailable],
                "storage 'away'",
                null
            ),
            "away on listing" => ([caller.Unavailable], "could not list every state", null),
            "damage on read" or "damage at activation" => (
                [Wrapper, caller.Storage],
                "damaged",
                F2StorageError.Damaged
            ),
            "occupied on backup" => ([caller.Storage], "left as it is", F2StorageError.Occupied),
            "long key on write" or "long key at activation" => ([Wrapper, nameof(ArgumentException)], "shorter", null),
            _ => ([Wrapper, nameof(InvalidDataException)], "cannot be read as", null),
        };

    private async Task<List<Sighting>> RunClientAsync(string project, params string[] arguments)
    {
        using var client = new ChildProcess(project, [.. arguments, $"{cluster.GatewayPort}"]);
        var (exitCode, output, errors) = await client.WaitAsync();
        Assert.True(exitCode == 0, errors);
        return JsonSerializer.Deserialize<List<Sighting>>(output)!;
    }

    /// <summary>The type names under which a kind of caller sees our exceptions.</summary>
    private sealed record Caller(string AwayWrapper, string Unavailable, string Storage);
}
