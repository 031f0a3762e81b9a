using F2.Storage;

namespace F2.Orleans;

/// <summary>
/// How long states live after their last write. By default they live for ever. A write stores its deadline, so a
/// change of these options affects only later writes.
/// </summary>
/// <remarks>
/// Where both its grain type and its name have a time to live, a state gets the longer one.
/// <see cref="Timeout.InfiniteTimeSpan"/> therefore exempts it.
/// </remarks>
public sealed class F2ExpiryOptions
{
    private const int MaxDays = 36_500;

    /// <summary>
    /// The time to live of all states of a grain type, such as <c>session</c> for the class <c>SessionGrain</c>. A silo
    /// that has no such grain type refuses to start.
    /// </summary>
    public IDictionary<string, TimeSpan> ByGrainType { get; } = new Dictionary<string, TimeSpan>();

    /// <summary>The time to live of the states that have a name, in grains of any type.</summary>
    public IDictionary<string, TimeSpan> ByStateName { get; } = new Dictionary<string, TimeSpan>();

    /// <summary>
    /// The longest that no silo is expected to run, 7 days by default. After a longer time, a silo takes its clock to be
    /// wrong: it logs an error, and lets states expire late.
    /// </summary>
    public TimeSpan MaxDowntime { get; set; } = TimeSpan.FromDays(7);

    /// <summary>The clock of expiry. By default it is the silo's <see cref="System.TimeProvider"/>.</summary>
    public TimeProvider? TimeProvider { get; set; }

    /// <summary>Shows the options in the silo's log.</summary>
    public override string ToString() =>
        $"{nameof(ByGrainType)} {string.Concat(ByGrainType)}, {nameof(ByStateName)} {string.Concat(ByStateName)}, "
        + $"{nameof(MaxDowntime)} {MaxDowntime}";

    /// <exception cref="ArgumentException">An option is invalid. The message names it.</exception>
    internal void Validate()
    {
        Validate(nameof(ByGrainType), ByGrainType);
        Validate(nameof(ByStateName), ByStateName);
        F2StoreOptions.Require(
            MaxDowntime >= TimeSpan.FromMinutes(1) && MaxDowntime <= TimeSpan.FromDays(MaxDays),
            $"Expiry.{nameof(MaxDowntime)}",
            MaxDowntime,
            $"between 1 minute and {MaxDays} days"
        );
    }

    private static void Validate(string option, IDictionary<string, TimeSpan> times)
    {
        foreach (var (name, time) in times)
        {
            var isInRange = time >= TimeSpan.FromMilliseconds(1) && time <= TimeSpan.FromDays(MaxDays);
            F2StoreOptions.Require(
                isInRange || time == Timeout.InfiniteTimeSpan,
                $"Expiry.{option}[\"{name}\"]",
                time,
                $"between 1 ms and {MaxDays} days, or never"
            );
        }
    }
}
