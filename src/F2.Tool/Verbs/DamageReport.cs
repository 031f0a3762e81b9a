using System.Text.Json.Nodes;
using F2.Orleans.Records;
using F2.Storage;
using F2.Storage.Hosting;
using F2.Tool.Entries;

namespace F2.Tool.Verbs;

/// <summary>Counts the states that 'verify' or 'salvage' reads, and reports the damage in terms of grains.</summary>
internal sealed class DamageReport(string owner)
{
    private readonly bool _hasGrains = StoreOwner.Parse(owner) is not null;
    private bool _hasClusterRecord;

    /// <summary>The states that can be read. The provider's own records do not count.</summary>
    public long States { get; private set; }

    /// <summary>Whether a key is a state's, and not one of the provider's own.</summary>
    public bool IsState(ReadOnlySpan<byte> key) => !_hasGrains || (GrainKey.IsOfGrain(key) && !OwnKeys.Contains(key));

    public bool IsClusterRecord(ReadOnlySpan<byte> key) => _hasGrains && !GrainKey.IsOfGrain(key);

    /// <summary>Takes note of a record that can be read.</summary>
    public void Count(F2Record record)
    {
        _hasClusterRecord |= IsClusterRecord(record.Key.Span);
        var isCleared = _hasGrains && StoredValue.IsCleared(record.Value);
        if (IsState(record.Key.Span) && !isCleared)
        {
            States++;
        }
    }

    /// <param name="call">Gets the report.</param>
    /// <param name="check">What was found.</param>
    /// <param name="withOlderValues">Whether the lost states that have an older value were copied with it.</param>
    /// <param name="conclusion">The last line.</param>
    public void Write(Call call, CheckResult check, bool withOlderValues, string conclusion)
    {
        var lost = check
            .Lost.Where(record => IsState(record.Key))
            .Select(record => new LostState(EntryName.Of(record.Key, _hasGrains), record.HasOlderValue))
            .OrderBy(state => state.Name.ToString(), StringComparer.Ordinal)
            .ToList();
        var warnings = WarningsOf(check);
        var json = new
        {
            check.IsSound,
            check.IsComplete,
            ReadableStates = States,
            check.Problems,
            check.Damage,
            Lost = lost.Select(state => state.ToJson()),
            Warnings = warnings,
        };
        List<string> lines =
        [
            .. check.Problems.Select(DescribeProblem),
            .. check.Damage.Select(DescribeDamage),
            .. lost.Select(state => state.Describe(withOlderValues)),
            .. warnings,
            conclusion,
        ];
        call.Report(json, lines);
    }

    /// <summary>Leaves out the advice at the end of the engine's message, because the conclusion has its own.</summary>
    private static string DescribeProblem(string message) => $"Damaged: {message.Split(" Check the disk")[0]}";

    private static string DescribeDamage(DamagedRange range) =>
        $"Damaged: {Terminal.Count(range.Bytes, "byte")} from offset {range.Offset} of {range.File}";

    private List<string> WarningsOf(CheckResult check)
    {
        List<string> warnings = [.. check.Consequences];
        if (check.HasUnreadableKeys)
        {
            warnings.Add("A state that has no intact record at all is lost without being listed.");
        }

        var lostNodes = check.Lost.Count(record => _hasGrains && OwnKeys.IsOfReminders(record.Key));
        if (lostNodes > 0)
        {
            warnings.Add(
                $"Reminders are lost with {Terminal.Count(lostNodes, "record")} that held or led to them. "
                    + "Register them again, or import them from an export."
            );
        }

        if (IsClusterRecordLost(check))
        {
            warnings.Add(
                "The record of the store's place in its cluster is lost. Salvaged, it is a dataset of its own, "
                    + "with any old copies of other stores' state that it held."
            );
        }

        if (check.HasTornGroup)
        {
            warnings.Add(
                "The journal ends with an incomplete group. "
                    + "A crash during a commit does that, and its writes are dropped."
            );
        }

        return warnings;
    }

    private bool IsClusterRecordLost(CheckResult check)
    {
        if (!_hasGrains || check.IsComplete)
        {
            return false;
        }

        var hasOlderClusterRecord = check.Lost.Any(record => record.HasOlderValue && IsClusterRecord(record.Key));
        return !_hasClusterRecord && !hasOlderClusterRecord;
    }

    private sealed record LostState(EntryName Name, bool HasOlderValue)
    {
        public JsonObject ToJson()
        {
            var json = Name.ToJson();
            json["hasOlderValue"] = HasOlderValue;
            return json;
        }

        public string Describe(bool withOlderValues)
        {
            if (!HasOlderValue)
            {
                return $"Lost: {Name}";
            }

            return withOlderValues
                ? $"Lost: {Name} (copied with an older value)"
                : $"Lost: {Name} (has an older value)";
        }
    }
}
