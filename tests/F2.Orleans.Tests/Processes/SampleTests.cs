using F2.Orleans.Tests.PostgreSql;

namespace F2.Orleans.Tests.Processes;

public class SampleTests
{
    [Fact]
    public async Task The_sample_resumes_after_a_kill_applies_each_step_once_and_then_continues()
    {
        using var directory = new TempDirectory();
        using (var killed = Run(steps: 40))
        {
            // The hot log reaches its file after a few steps.
            await killed.ReadUntilAsync("Starting 40 steps");
            await Gate.UntilAsync(() => Directory.EnumerateFiles(directory.Path, "hot-*").Any());
            killed.Kill();
        }

        using var resumed = Run(steps: 2);
        var (exitCode, output, errors) = await resumed.WaitAsync();
        Assert.True(exitCode == 0, output + errors);
        Assert.Matches(@"(?s)Resuming after step \d+ of 40.*All 25,000 counters are right after 40 steps", output);

        using var continued = Run(steps: 2);
        Assert.Matches(
            "(?s)Continuing after step 40 .*Cold log.*are right after 42 steps",
            (await continued.WaitAsync()).Output
        );

        ChildProcess Run(int steps) => Sample("--data", directory.Path, "--steps", $"{steps}");
    }

    [Fact]
    public async Task The_sample_runs_as_three_silos()
    {
        using var directory = new TempDirectory();
        using var sample = Sample("--data", directory.Path, "--steps", "3", "--silos", "3");
        var (exitCode, output, errors) = await sample.WaitAsync();
        Assert.True(exitCode == 0 && output.Contains("are right after 3 steps"), output + errors);
        Assert.Equal(3, Directory.GetFiles(directory.Path, "hot-*", SearchOption.AllDirectories).Length);
    }

    [PostgreSqlFact]
    public async Task Over_PostgreSQL_three_silos_resume_the_work_of_a_killed_one_without_its_directory()
    {
        const string HasSteps = """
            SELECT count(*) > 0 FROM f2.grain_state WHERE grain_type = 'counter' AND (json->'Value')::bigint > 0
            """;
        using var root = new TempDirectory();
        await using var database = await TestDatabase.CreateAsync();
        var role = await database.CreateRoleAsync();
        await database.ExecuteAsync($"GRANT CREATE ON DATABASE {database.Name} TO {role.Username}");
        using (var killed = Sample("--postgres", role.ConnectionString, "--data", root["lost"], "--steps", "10"))
        {
            await killed.ReadUntilAsync("Starting 10 steps");
            await Gate.UntilAsync(() => database.ScalarAsync<bool>(HasSteps));
            killed.Kill();
        }

        using var resumed = Sample(
            "--postgres",
            role.ConnectionString,
            "--data",
            root["new"],
            "--steps",
            "2",
            "--silos",
            "3"
        );
        var (exitCode, output, errors) = await resumed.WaitAsync();

        Assert.True(exitCode == 0, output + errors);

        // The kill may have come after the last step.
        Assert.Matches(@"(?s)(Resuming|Continuing) after step \d+.*All 25,000 counters are right after 1[02] ", output);
        Assert.Contains("The state is in PostgreSQL", output);
        Assert.DoesNotContain(role.Password!, output + errors);
    }

    [Theory]
    [InlineData("--postgres", "Host=127.0.0.1;Port=none;Password=hunter2", "The connection string is malformed")]
    [InlineData("--postgress", "Host=127.0.0.1;Port=none;Password=hunter2", "right after --postgres")]
    [InlineData("serve", "postgres://shop:hunter2@127.0.0.1:none/shop", "right after --postgres")]
    public async Task A_mistake_around_the_connection_string_is_explained_without_the_password(
        string before,
        string connectionString,
        string explanation
    )
    {
        using var directory = new TempDirectory();
        using var sample = Sample("--data", directory.Path, before, connectionString);

        var (exitCode, output, errors) = await sample.WaitAsync();

        Assert.Equal(1, exitCode);
        Assert.Contains(explanation, errors);
        Assert.DoesNotContain("hunter2", output + errors);
    }

    private static ChildProcess Sample(params string[] arguments) =>
        new("samples/DurableCounter", arguments, ("DOTNET_SYSTEM_GLOBALIZATION_INVARIANT", "1"));
}
