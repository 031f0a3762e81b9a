using System.Runtime.CompilerServices;
using F2.Storage.Io;

namespace F2.Storage.Log;

/// <summary>
/// Reads a flushed range of a log in order, one buffer at a time. Each step gives either verified records or one
/// damaged stretch, so nothing is passed unnoticed. The range must not be truncated meanwhile.
/// </summary>
internal sealed class LogScanner(LogFile file, LogRange range, int bufferBytes) : IAsyncDisposable
{
    private FileRange? _buffer;
    private FileRange? _spare;
    private Task<FileRange?>? _ahead;

    /// <summary>The start of the first record that has not been given out.</summary>
    public long Position { get; private set; } = range.Begin;

    /// <summary>The values and tombstones of this step, valid until the next.</summary>
    public List<(long Address, Record Record)> Records { get; } = [];

    public LogRange? Damage { get; private set; }

    /// <summary>The steps of a scan, for <c>await foreach</c>. Leaving the loop frees the scan's buffers.</summary>
    public static async IAsyncEnumerable<ScanStep> ScanAsync(
        LogFile file,
        LogRange range,
        int bufferBytes,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        var scanner = new LogScanner(file, range, bufferBytes);
        await using var disposal = scanner.ConfigureAwait(false);
        while (await scanner.MoveNextAsync().ConfigureAwait(false))
        {
            cancellationToken.ThrowIfCancellationRequested();
            yield return new ScanStep(scanner.Records, scanner.Damage, scanner.Position);
        }
    }

    public async ValueTask<bool> MoveNextAsync()
    {
        Records.Clear();
        Damage = null;
        var start = Position;
        if (start >= range.End)
        {
            return false;
        }

        // A buffer gives nothing if its first record is damaged or longer than the buffer. Then it is read again.
        var failures = 0;
        var neededBytes = 0;
        while (Position == start)
        {
            var buffer = await FillAsync(start, neededBytes).ConfigureAwait(false);
            var verdict = Parse(buffer, out neededBytes);
            if (verdict == Verdict.Damaged && Position == start)
            {
                failures++;
            }

            if (failures == LogFile.FailuresToBelieveDamage)
            {
                Position = await FindHeaderAsync(start + Record.Alignment).ConfigureAwait(false);
                Damage = new LogRange(start, Position);
            }
        }

        // The next buffer is read while the caller works on this one.
        if (Position < range.End)
        {
            StartReading(Position, neededBytes: 0);
        }

        return true;
    }

    public async ValueTask DisposeAsync()
    {
        if (_ahead is not null)
        {
            await ((Task)_ahead).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (_ahead.IsCompletedSuccessfully)
            {
                var unused = await _ahead.ConfigureAwait(false);
                unused?.Dispose();
            }
        }

        _buffer?.Dispose();
        _spare?.Dispose();
    }

    /// <summary>Takes records from a buffer up to the first that is not intact, and returns the last verdict.</summary>
    private Verdict Parse(FileRange buffer, out int neededBytes)
    {
        neededBytes = 0;
        while (Position < Math.Min(range.End, buffer.End))
        {
            var bytes = buffer.From(Position);
            var verdict = file.Checksums.Verify(bytes, Position, range.End, RecordCopy.Whole, out neededBytes);
            if (verdict != Verdict.Intact)
            {
                return verdict;
            }

            var record = Record.In(bytes);
            if (record.Kind != RecordKind.Padding)
            {
                Records.Add((Position, record));
            }

            Position += record.Size;
        }

        return Verdict.Intact;
    }

    /// <summary>
    /// Finds where records resume. A header's checksum depends on its address, so only a real one passes.
    /// </summary>
    private async ValueTask<long> FindHeaderAsync(long address)
    {
        var neededBytes = 0;
        while (address < range.End)
        {
            var buffer = await FillAsync(address, neededBytes).ConfigureAwait(false);
            while (address < Math.Min(range.End, buffer.End))
            {
                var bytes = buffer.From(address);
                var verdict = file.Checksums.Verify(bytes, address, range.End, RecordCopy.KeyOnly, out neededBytes);
                if (verdict == Verdict.Intact)
                {
                    return address;
                }

                if (verdict == Verdict.Incomplete)
                {
                    break;
                }

                address += Record.Alignment;
            }
        }

        return range.End;
    }

    /// <summary>
    /// Returns the buffer that starts at an address. A read that is under way is always for that address.
    /// </summary>
    private async ValueTask<FileRange> FillAsync(long address, int neededBytes)
    {
        if (_ahead is null)
        {
            StartReading(address, neededBytes);
        }

        var read = _ahead!;
        _ahead = null;

        // The buffer that the caller has finished with serves the read after this one.
        _spare = _buffer;
        _buffer = null;

        _buffer = await read.ConfigureAwait(false);

        // The range is not truncated, so its segment is gone only if the store was closed.
        ObjectDisposedException.ThrowIf(_buffer is null, typeof(F2Store));
        return _buffer.Value;
    }

    private void StartReading(long address, int neededBytes)
    {
        // The read takes over the spare buffer.
        var spare = _spare;
        _spare = null;
        var length = (int)Math.Min(Math.Max(bufferBytes, neededBytes), range.End - address);
        _ahead = file.Segments.ReadAsync(address, length, spare).AsTask();
    }
}
