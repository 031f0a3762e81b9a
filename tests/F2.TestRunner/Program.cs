using System.Reflection;
using System.Text.RegularExpressions;
using F2.TestRunner;
using Xunit.Sdk;

// Runs the tests whose full names match a regular expression, and fails unless some pass and none fails.
var pattern = new Regex(args.Single());
var report = new Report();
using var framework = new XunitTestFramework(report);
foreach (var name in new[] { "F2.Storage.Tests", "F2.Orleans.Tests" })
{
    using var discoverer = framework.GetDiscoverer(Reflector.Wrap(Assembly.Load(name)));
    discoverer.Find(includeSourceInformation: false, report, new DefaultOptions());
    report.WaitForEnd();

    var tests = report.TakeDiscovered().Where(test => pattern.IsMatch(test.DisplayName)).ToList();
    var executor = framework.GetExecutor(new AssemblyName(name));
    executor.RunTests(tests, report, new DefaultOptions());
    report.WaitForEnd();
}

Console.WriteLine($"{report.Passed} passed, {report.Failed} failed, {report.Skipped} skipped");
return report.Passed > 0 && report.Failed == 0 ? 0 : 1;
