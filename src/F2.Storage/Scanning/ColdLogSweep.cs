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
        try
        {
            await FillAsync(address, piece).ConfigureAwait(false);
        }
        catch (Exception exception) when (pin.IsRevoked && exception is (ObjectDisposedException or F2StorageException))
        {
            throw Revoked();
        }

        // Checked after the read, since files that were freed meanwhile look damaged.
        if (pin.IsRevoked)
        {
            throw Revoked();
        }

        // Intact records of an earlier run can lie where a write got lost, and the marked ones are then never met.
        _metRecords += piece.MetRecords;
        var isLast = piece.End >= marks.Range.End;
        if (isLast && _metRecords < marks.Count)
        {
            piece.Damage ??= _file.Segments.Damage(marks.Range.Begin, "from there on, the index names missing records");
        }

        return piece;
    }

    private static F2StorageException Revoked() =>
        new(
            F2StorageError.DiskFull,
            "The scan was stopped, because the disk is full and the scan kept old files from being deleted. "
                + "Start it again. It then keeps no files."
        );

    private async Task FillAsync(long address, ColdLogPiece piece)
    {
        var rest = marks.Range with { Begin = address };
        var bytes = tiers.Sizing.IoBufferBytes;
        try
        {
            await LogScanner.ReadFirstStepAsync(_file, rest, bytes, step => Take(step, piece)).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.IsDamage || exception.Error == F2StorageError.IoFailure)
        {
            // What cannot be read may be garbage. If it is not, the read of that record fails in the same way.
            await new MarkedRecordReader(_file, marks).ReadAsync(address, bytes, piece).ConfigureAwait(false);
        }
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
            if (marks.Contains(address))
            {
                piece.Add(record);
            }
        }
    }
}
