using System.Net;
using System.Net.Http.Json;
using System.Text.Json;
using System.Text.RegularExpressions;
using F2.Orleans.Tests.PostgreSql;
using PuppeteerSharp;

namespace F2.Orleans.Tests.Processes;

/// <summary>The sample's <c>serve</c> command.</summary>
public sealed partial class ServerTests : IDisposable
{
    private static readonly string? Chromium = Environment.GetEnvironmentVariable("F2_TEST_CHROMIUM");

    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(100);

    private readonly TempDirectory _directory = new();

    public void Dispose() => _directory.Dispose();

    [Fact]
    public async Task Counters_and_orchestrations_go_on_after_a_kill_and_bad_requests_are_refused()
    {
        using (var server = Serve())
        using (var http = new HttpClient { BaseAddress = await AddressOfAsync(server) })
        {
            Assert.Equal("Healthy", await http.GetStringAsync("health"));
            (await http.PostAsJsonAsync("api/counters/-5", new { Amount = 42 })).EnsureSuccessStatusCode();
            Assert.Equal(
                HttpStatusCode.BadRequest,
                (await http.PostAsJsonAsync("api/counters/-5", new { Amuont = 1 })).StatusCode
            );
            Assert.Equal(
                HttpStatusCode.UnsupportedMediaType,
                (await http.PostAsync("api/counters/-5", new StringContent("{\"amount\":1}"))).StatusCode
            );
            Assert.Contains(
                "steps must be",
                await (
                    await http.PostAsJsonAsync("api/orchestrations", new { Name = "a", Steps = 0 })
                ).Content.ReadAsStringAsync()
            );
            Assert.Equal(
                HttpStatusCode.BadRequest,
                (
                    await http.SendAsync(
                        new HttpRequestMessage(HttpMethod.Get, "api/store") { Headers = { Host = "other.invalid" } }
                    )
                ).StatusCode
            );
            var approval = await http.PostAsJsonAsync("api/approvals", new { Name = "nobody" });
            Assert.Equal(HttpStatusCode.BadRequest, approval.StatusCode);

            await StartAsync(
                http,
                new
                {
                    Name = "é/1",
                    Steps = 12,
                    Flaky = true,
                }
            );
            await StartAsync(
                http,
                new
                {
                    Name = "waits",
                    Steps = 1,
                    SleepSeconds = 1,
                    ApprovalSeconds = 1,
                }
            );
            server.Kill();
        }

        using var restarted = Serve();
        using var again = new HttpClient { BaseAddress = await AddressOfAsync(restarted) };
        Assert.Equal(42, await ReadCounterAsync(again, -5));

        // Only the last step reaches this counter. Reading it calls no orchestration, so a reminder must resume that.
        const int CounterOfStep12 = 1500;
        await Gate.UntilAsync(async () => await ReadCounterAsync(again, CounterOfStep12) > 0);
        await Gate.UntilAsync(async () => await DescribeAsync(again) == "waits 1/1 TimedOut 0, é/1 12/12 Completed 4");

        // A flaky step has made its additions when it fails. The same steps without failures must add as much again.
        var afterFlaky = await ReadCounterAsync(again, CounterOfStep12);
        await StartAsync(again, new { Name = "steady", Steps = 12 });
        await Gate.UntilAsync(async () => (await DescribeAsync(again)).Contains("steady 12/12 Completed 0"));
        Assert.Equal(2 * afterFlaky, await ReadCounterAsync(again, CounterOfStep12));
    }

    [PostgreSqlFact]
    public async Task Over_PostgreSQL_the_server_says_where_the_state_is_and_SQL_reads_its_counters()
    {
        const string ReadCounter = "SELECT json->>'Value' FROM f2_web.grain_state WHERE grain_type = 'counter'";
        await using var database = await TestDatabase.CreateAsync();
        var role = await database.CreateRoleAsync();
        await database.ExecuteAsync($"GRANT CREATE ON DATABASE {database.Name} TO {role.Username}");
        using var server = Serve("--postgres", role.ConnectionString);
        var greeting = await server.ReadUntilAsync("in a browser");
        using var http = new HttpClient { BaseAddress = new Uri(Address().Match(greeting).Value) };

        (await http.PostAsJsonAsync("api/counters/7", new { Amount = 42 })).EnsureSuccessStatusCode();
        await database.ExecuteAsync("SELECT f2_web.wait_for_rows()");

        Assert.Equal("42", await database.ScalarAsync<string>(ReadCounter));
        await Gate.UntilAsync(async () => await http.GetStringAsync("health") == "Healthy");
        Assert.Contains("The state is in PostgreSQL, in the view f2_web.grain_state.", greeting);
        var store = await http.GetStringAsync("api/store");
        Assert.Contains("\"isCache\":true", store);
        Assert.DoesNotContain(role.Password!, greeting + store);
    }

    [BrowserFact]
    public async Task The_page_starts_a_load_shows_state_reach_every_tier_and_shows_names_as_text()
    {
        using var server = Serve("--keep-seconds", "20");
        var address = await AddressOfAsync(server);
        string[] arguments =
        [
            "--disable-gpu",
            "--disable-quic",
            "--disable-background-networking",
            "--disable-component-update",
            .. Environment.IsPrivilegedProcess ? ["--no-sandbox"] : Array.Empty<string>(),
        ];
        await using var browser = await Puppeteer.LaunchAsync(
            new LaunchOptions
            {
                ExecutablePath = Chromium,
                Args = arguments,
                Timeout = (int)Gate.Patience.TotalMilliseconds,
            }
        );
        await using var page = await browser.NewPageAsync();
        List<string> faults = [];
        page.DefaultTimeout = page.DefaultNavigationTimeout = 2 * (int)Gate.Patience.TotalMilliseconds;
        page.PageError += (_, error) => faults.Add(error.Message);
        page.Request += (_, sent) =>
            faults.AddRange(
                sent.Request.Url.StartsWith(address.ToString(), StringComparison.Ordinal)
                || sent.Request.Url == "data:,"
                    ? []
                    : [sent.Request.Url]
            );
        await page.GoToAsync(address.ToString());
        await UntilAsync("text('#cold .size') === '0.0 MiB'");
        await UntilAsync("text('#grey') === '(grey: not stored yet)' && document.querySelector('#record').hidden");

        await page.ClickAsync("button[value=add]");
        await UntilAsync("text('#value') === '= 1'");
        await page.EvaluateExpressionAsync(
            "document.querySelector('[name=title]').value = '<b>bold</b>'; document.querySelector('[name=steps]').value = 1; "
                + "document.querySelector('[name=approval]').value = 600"
        );
        await page.ClickAsync("#orchestration button");
        await UntilAsync("text('.name') === '<b>bold</b>' && text('.steps') === '1 of 1 steps'");
        await UntilAsync(
            "text('.stage').startsWith('awaiting approval') && document.querySelector('progress').value === 1"
        );
        await page.ClickAsync("#orchestrations button");
        await UntilAsync("text('.stage') === 'approved' && document.querySelector('#orchestrations button').hidden");

        await page.ClickAsync("#load");
        await UntilAsync("text('#load').startsWith('Stop')");

        // A slow machine may need more than one load.
        await UntilAsync(
            "['hot', 'disk', 'cold', 'cache'].every(tier => parseFloat(text(`#${tier} .size`)) > 0) || (text('#load').startsWith('Start') && document.querySelector('#load').click())"
        );
        await UntilAsync(
            "document.querySelector('#sizes polygon').getBBox().height > 0 && document.querySelector('#reads polygon:last-child').getBBox().height > 0"
        );
        await page.EvaluateExpressionAsync(
            "document.querySelector('#load').textContent.startsWith('Stop') && document.querySelector('#load').click()"
        );
        await UntilAsync("text('#load').startsWith('Start')");

        // The finished orchestration expires.
        await UntilAsync("text('#orchestrations') === ''");

        server.Kill();
        await UntilAsync("text('#error').includes('does not answer')");
        Assert.Empty(faults);

        Task UntilAsync(string condition) =>
            page.WaitForFunctionAsync(
                $"() => {{ const text = selector => document.querySelector(selector)?.textContent ?? ''; return {condition}; }}",
                new WaitForFunctionOptions { PollingInterval = 200 }
            );
    }

    private static async Task StartAsync(HttpClient http, object order) =>
        (await http.PostAsJsonAsync("api/orchestrations", order)).EnsureSuccessStatusCode();

    private static async Task<int> ReadCounterAsync(HttpClient http, int id)
    {
        await Task.Delay(PollInterval);
        var counter = await http.GetFromJsonAsync<JsonElement>($"api/counters/{id}");
        return counter.GetProperty("value").GetInt32();
    }

    private static async Task<string> DescribeAsync(HttpClient http)
    {
        await Task.Delay(PollInterval);
        var all = await http.GetFromJsonAsync<Status[]>("api/orchestrations");
        return string.Join(
            ", ",
            all!.Select(one => $"{one.Name} {one.StepsDone}/{one.StepsPlanned} {one.Stage} {one.Retries}")
        );
    }

    private static async Task<Uri> AddressOfAsync(ChildProcess server) =>
        new(Address().Match(await server.ReadUntilAsync("in a browser")).Value);

    [GeneratedRegex(@"http://127\.0\.0\.1:\d+")]
    private static partial Regex Address();

    private ChildProcess Serve(params string[] options) =>
        new("samples/DurableCounter", ["serve", "--data", _directory.Path, "--port", "0", .. options]);

    internal sealed record Status(string Name, int StepsDone, int StepsPlanned, string Stage, int Retries);

    private sealed class BrowserFactAttribute : FactAttribute
    {
        public BrowserFactAttribute() =>
            Skip = string.IsNullOrEmpty(Chromium)
                ? "Set F2_TEST_CHROMIUM to the path of Chromium, as .ci/run does."
                : null;
    }
}
