using System.Runtime.CompilerServices;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Scanning;

/// <summary>
/// Reads the marked records of the cold log in the order of their addresses. Between two pieces it holds only managed
/// memory, so a scan can be dropped at any record.
/// </summary>
internal sealed class ColdLogSweep(TierSet tiers, RecordMarks marks, ScanPin pin)
{
    private readonly LogFile _file = tiers.Cold.Log.File;
    private long _metRecords;

    /// <summary>Each piece is valid until the next is asked for, which is read meanwhile.</summary>
    public async IAsyncEnumerable<ColdLogPiece> RunAsync([EnumeratorCancellation] CancellationToken cancellationToken)
    {
        var spare = new ColdLogPiece();
        var reading = ReadAsync(marks.Range.Begin, new ColdLogPiece());
        try
        {
            var isLast = false;
            while (!isLast)
            {
                var piece = await reading.ConfigureAwait(false);
                cancellationToken.ThrowIfCancellationRequested();
                pin.ReleaseBelow(piece.End);
                isLast = piece.End >= marks.Range.End;
                if (!isLast)
                {
                    reading = ReadAsync(piece.End, spare);
                    spare = piece;
                }

                yield return piece;
            }
        }
        finally
        {
            // The read must not outlive the pin. If it fails, nobody wants its records any more.
            await ((Task)reading).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private async Task<ColdLogPiece> ReadAsync(long address, ColdLogPiece piece)
    {
        piece.Clear();
        var rest = marks.Range with { Begin = address };
        try
        {
            await LogScanner
                .ReadFirstStepAsync(_file, rest, tiers.Sizing.IoBufferBytes, step => Take(step, piece))
                .ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            // A file has been cut short while the store is open. The scanner finds the first record of the next.
            var segmentBytes = _file.Segments.SegmentBytes;
            piece.End = Math.Min(rest.End, ((address / segmentBytes) + 1) * segmentBytes);
            piece.Damage = exception;
        }

        return piece;
    }

    private void Take(ScanStep step, ColdLogPiece piece)
    {
        piece.End = step.End;
        if (step.Damage is { } damage && marks.ContainsAnyIn(damage))
        {
            piece.Damage = _file.Damage(damage.Begin);
        }

        foreach (var (address, record) in step.Records)
        {
            if (!marks.Contains(address))
            {
                continue;
            }

            _metRecords++;
            if (record.Kind.IsValue())
            {
                piece.Add(record);
            }
        }

        // Intact records of an earlier run can lie where a write got lost, and the marked ones are then never met.
        var isLast = step.End >= marks.Range.End;
        if (isLast && _metRecords < marks.Count)
        {
            piece.Damage ??= _file.Segments.Damage(marks.Range.Begin, "from there on, the index names missing records");
        }
    }
}
