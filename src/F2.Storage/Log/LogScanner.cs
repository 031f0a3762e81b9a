using System.Runtime.CompilerServices;
using F2.Storage.Io;

namespace F2.Storage.Log;

/// <summary>
/// Reads a flushed range of a log in order, one buffer at a time. Each step gives either verified records or one damaged
/// stretch, so nothing is passed unnoticed. The range must not be truncated meanwhile.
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
        for (int failures = 0, needed = 0; Position == start && start < range.End; )
        {
            // As for a single record, damage is believed the second time.
            if (
                Parse(await FillAsync(start, needed).ConfigureAwait(false), out needed) == Verdict.Damaged
                && Position == start
                && ++failures == 2
            )
            {
                Position = await FindHeaderAsync(start + Record.Alignment).ConfigureAwait(false);
                Damage = new LogRange(start, Position);
            }
        }

        // The next buffer is on its way while the caller works on this one.
        if (Position < range.End)
        {
            StartReading(Position, 0);
        }

        return Position != start;
    }

    public async ValueTask DisposeAsync()
    {
        if (_ahead is not null)
        {
            await ((Task)_ahead).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            (_ahead.IsCompletedSuccessfully ? await _ahead.ConfigureAwait(false) : null)?.Dispose();
        }

        _buffer?.Dispose();
        _spare?.Dispose();
    }

    private Verdict Parse(FileRange buffer, out int needed)
    {
        for (needed = 0; Position < Math.Min(range.End, buffer.End); )
        {
            var verdict = file.Checksums.Verify(
                buffer.From(Position),
                Position,
                range.End,
                RecordCopy.Whole,
                out needed
            );
            if (verdict != Verdict.Intact)
            {
                return verdict;
            }

            var record = Record.In(buffer.From(Position));
            if (record.Kind != RecordKind.Padding)
            {
                Records.Add((Position, record));
            }

            Position += record.Size;
        }

        return Verdict.Intact;
    }

    /// <summary>Finds where records resume. A header's checksum depends on its address, so only a real one passes.</summary>
    private async ValueTask<long> FindHeaderAsync(long address)
    {
        for (var needed = 0; address < range.End; )
        {
            var buffer = await FillAsync(address, needed).ConfigureAwait(false);
            for (; address < Math.Min(range.End, buffer.End); address += Record.Alignment)
            {
                var verdict = file.Checksums.Verify(
                    buffer.From(address),
                    address,
                    range.End,
                    RecordCopy.KeyOnly,
                    out needed
                );
                if (verdict == Verdict.Intact)
                {
                    return address;
                }

                if (verdict == Verdict.Incomplete)
                {
                    break;
                }
            }
        }

        return range.End;
    }

    private async ValueTask<FileRange> FillAsync(long address, int needed)
    {
        if (_ahead is null)
        {
            StartReading(address, needed);
        }

        // The buffer that the caller has finished with serves the read after this one.
        (var read, _ahead, _spare, _buffer) = (_ahead!, null, _buffer, null);
        _buffer = await read.ConfigureAwait(false);
        return _buffer ?? throw new ObjectDisposedException(typeof(F2Store).FullName);
    }

    private void StartReading(long address, int needed)
    {
        (var spare, _spare) = (_spare, null);
        _ahead = file
            .Segments.ReadAsync(address, (int)Math.Min(Math.Max(bufferBytes, needed), range.End - address), spare)
            .AsTask();
    }
}
