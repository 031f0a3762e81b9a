using F2.Storage.Log;

namespace F2.Storage.Scanning;

/// <summary>
/// Reads marked records one by one, where a stretch of the log cannot be read as a whole. A bad sector or a file that
/// has been cut short then costs only the records that lie in it.
/// </summary>
internal sealed class MarkedRecordReader(LogFile file, RecordMarks marks)
{
    /// <summary>Adds the marked records that start in a stretch to a piece, and sets the piece's end.</summary>
    /// <param name="address">The start of the stretch. No marked record lies across it.</param>
    /// <param name="bytes">About how long the stretch is.</param>
    /// <param name="piece">Gets the records, and the damage.</param>
    public async Task ReadAsync(long address, int bytes, ColdLogPiece piece)
    {
        var stretch = marks.WidenEnd(new LogRange(address, address + bytes));
        piece.End = stretch.End;
        foreach (var starts in marks.ListStartsIn(stretch))
        {
            try
            {
                var end = await AddRecordAsync(starts, piece).ConfigureAwait(false);
                piece.End = Math.Max(piece.End, end);
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                piece.Damage ??= exception;
            }
        }
    }

    /// <summary>
    /// Finds the record that starts at one of a few addresses, and returns its end. A checksum depends on the address,
    /// so only the right one passes.
    /// </summary>
    private async Task<long> AddRecordAsync(LogRange starts, ColdLogPiece piece)
    {
        F2StorageException? failure = null;
        var lastStart = Math.Min(starts.End - Record.Alignment, marks.Range.End - Record.HeaderBytes);
        for (var address = starts.Begin; address <= lastStart; address += Record.Alignment)
        {
            try
            {
                using var copy = await file.ReadAsync(address, Record.HeaderBytes, marks.Range.End, RecordCopy.Whole)
                    .ConfigureAwait(false);
                ObjectDisposedException.ThrowIf(copy is null, typeof(F2Store));
                piece.Add(copy.Record);
                return address + copy.Size;
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                failure ??= exception;
            }
            catch (F2StorageException exception) when (exception.Error == F2StorageError.IoFailure)
            {
                // The record may be readable later, so this must not pass for damage.
                failure = exception;
            }
        }

        throw failure ?? file.Damage(starts.Begin);
    }
}
