using F2.Orleans.Tests.PostgreSql;
using Xunit.Abstractions;
using Xunit.Sdk;

namespace F2.Orleans.Tests.Support;

/// <summary>
/// A test that a class inherits for its mode. In an <see cref="IOverPostgreSql"/> class, it is skipped where PostgreSQL
/// is not installed.
/// </summary>
[XunitTestCaseDiscoverer("F2.Orleans.Tests.Support.ModeTestDiscoverer", "F2.Orleans.Tests")]
internal sealed class ModeFactAttribute : FactAttribute;

/// <inheritdoc cref="ModeFactAttribute"/>
[XunitTestCaseDiscoverer("F2.Orleans.Tests.Support.ModeTestDiscoverer", "F2.Orleans.Tests")]
internal sealed class ModeTheoryAttribute : TheoryAttribute;

/// <summary>An attribute cannot tell which class has inherited its test, so the skipping is done here.</summary>
public sealed class ModeTestDiscoverer(IMessageSink diagnostics) : IXunitTestCaseDiscoverer
{
    public IEnumerable<IXunitTestCase> Discover(
        ITestFrameworkDiscoveryOptions discoveryOptions,
        ITestMethod testMethod,
        IAttributeInfo factAttribute
    )
    {
        var needsPostgreSql = testMethod.TestClass.Class.ToRuntimeType().IsAssignableTo(typeof(IOverPostgreSql));
        if (needsPostgreSql && SkipReasons.PostgreSql is { } reason)
        {
            var display = discoveryOptions.MethodDisplayOrDefault();
            var displayOptions = discoveryOptions.MethodDisplayOptionsOrDefault();
            return [new XunitSkippedDataRowTestCase(diagnostics, display, displayOptions, testMethod, reason)];
        }

        var isTheory = testMethod.Method.GetParameters().Any();
        IXunitTestCaseDiscoverer usual = isTheory ? new TheoryDiscoverer(diagnostics) : new FactDiscoverer(diagnostics);
        return usual.Discover(discoveryOptions, testMethod, factAttribute);
    }
}
