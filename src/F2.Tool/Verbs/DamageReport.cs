using F2.Orleans.Storage;
using F2.Storage;
using F2.Storage.Inspection;
using F2.Tool.Entries;

namespace F2.Tool.Verbs;

/// <summary>Tells what an examination found, in terms of grains.</summary>
internal sealed class DamageReport(ReadOnlyStore store)
{
    private readonly bool _hasGrains = StoreOwner.Parse(store.Manifest.Owner) is not null;
    private bool _hasClusterRecord;

    /// <summary>The states that can be read. The provider's own records do not count.</summary>
    public long States { get; private set; }

    /// <summary>Whether a key is a state's, and not one of the provider's own.</summary>
    public bool IsState(ReadOnlySpan<byte> key) => !_hasGrains || GrainKey.IsOfGrain(key);

    public ValueTask CountAsync(F2Record record)
    {
        _hasClusterRecord |= !IsState(record.Key.Span);
        States += IsState(record.Key.Span) && !(_hasGrains && StoredValue.IsCleared(record.Value)) ? 1 : 0;
        return default;
    }

    public void Write(Call call, Examination examination, bool withOlderValues, string conclusion)
    {
        var lost = examination
            .Lost.Where(key => IsState(key.Key))
            .Select(key => (Name: EntryName.Of(key.Key, _hasGrains), key.HasOlderValue))
            .OrderBy(key => key.Name.ToString(), StringComparer.Ordinal)
            .ToList();
        List<string> warnings = [.. store.Problems.Select(problem => problem.Consequence).OfType<string>()];
        if (examination.Loss is not null)
        {
            warnings.Add("A state that has no intact record at all is lost without being listed.");
        }

        if (
            _hasGrains
            && !_hasClusterRecord
            && !examination.IsComplete
            && !examination.Lost.Any(key => key.HasOlderValue && !IsState(key.Key))
        )
        {
            warnings.Add(
                "The record of the store's place in its cluster is lost. Salvaged, it is a dataset of its own, with any old copies of other stores' state that it held."
            );
        }

        if (store.HasTornGroup)
        {
            warnings.Add(
                "The journal ends with an incomplete group. A crash during a commit does that, and its writes are dropped."
            );
        }

        call.Report(
            new
            {
                examination.IsSound,
                examination.IsComplete,
                ReadableStates = States,
                Problems = store.Problems.Select(problem => problem.Message),
                Damage = examination.Places,
                Lost = lost.Select(key => key.Name.ToJson(json => json["hasOlderValue"] = key.HasOlderValue)),
                Warnings = warnings,
            },
            [
                .. store.Problems.Select(problem => $"Damaged: {problem.Message.Split(" Check the disk")[0]}"),
                .. examination.Places.Select(place =>
                    $"Damaged: {Terminal.Count(place.Bytes, "byte")} from offset {place.Offset} of {place.File}"
                ),
                .. lost.Select(key =>
                    $"Lost: {key.Name}{(!key.HasOlderValue ? "" : withOlderValues ? " (copied with an older value)" : " (has an older value)")}"
                ),
                .. warnings,
                conclusion,
            ]
        );
    }
}
