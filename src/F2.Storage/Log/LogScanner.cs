using System.Runtime.CompilerServices;
using F2.Storage.Io;

namespace F2.Storage.Log;

/// <summary>
/// Reads a flushed range of a log in order, one buffer at a time. Each step gives either verified records or one
/// damaged stretch, so nothing is passed unnoticed. The range must keep its files meanwhile.
/// </summary>
internal sealed class LogScanner : IAsyncDisposable
{
    private readonly LogFile _file;
    private readonly long _end;
    private readonly int _bufferBytes;

    // The current step's records, which point into _buffer.
    private readonly List<(long Address, Record Record)> _records = [];
    private FileRange? _buffer;
    private FileRange? _spare;
    private Task<FileRange?>? _ahead;

    // The start of the first record that no step has had yet.
    private long _position;

    private LogScanner(LogFile file, LogRange range, int bufferBytes)
    {
        _file = file;
        _position = range.Begin;
        _end = range.End;
        _bufferBytes = bufferBytes;
    }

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
        while (scanner._position < range.End)
        {
            var step = await scanner.ReadStepAsync().ConfigureAwait(false);
            cancellationToken.ThrowIfCancellationRequested();

            // The next buffer is read while the caller works on this one.
            if (step.End < range.End)
            {
                scanner.StartReading(step.End, neededBytes: 0);
            }

            yield return step;
        }
    }

    /// <summary>Reads only the first step of a range that is not empty. Its records are valid during the call.</summary>
    public static async Task ReadFirstStepAsync(LogFile file, LogRange range, int bufferBytes, Action<ScanStep> take)
    {
        var scanner = new LogScanner(file, range, bufferBytes);
        await using var disposal = scanner.ConfigureAwait(false);
        take(await scanner.ReadStepAsync().ConfigureAwait(false));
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

    private async ValueTask<ScanStep> ReadStepAsync()
    {
        _records.Clear();
        LogRange? damage = null;
        var start = _position;

        // A buffer gives nothing if its first record is damaged or longer than the buffer. Then it is read again.
        var failures = 0;
        var neededBytes = 0;
        while (_position == start)
        {
            var buffer = await FillAsync(start, neededBytes).ConfigureAwait(false);
            var verdict = Parse(buffer, out neededBytes);
            if (verdict == Verdict.Damaged && _position == start)
            {
                failures++;
            }

            if (failures == LogFile.FailuresToBelieveDamage)
            {
                _position = await FindHeaderAsync(start + Record.Alignment).ConfigureAwait(false);
                damage = new LogRange(start, _position);
            }
        }

        return new ScanStep(_records, damage, _position);
    }

    /// <summary>Takes records from a buffer up to the first that is not intact, and returns the last verdict.</summary>
    private Verdict Parse(FileRange buffer, out int neededBytes)
    {
        neededBytes = 0;
        while (_position < Math.Min(_end, buffer.End))
        {
            var bytes = buffer.From(_position);
            var verdict = _file.Checksums.Verify(bytes, _position, _end, RecordCopy.Whole, out neededBytes);
            if (verdict != Verdict.Intact)
            {
                return verdict;
            }

            var record = Record.In(bytes);
            if (record.Kind != RecordKind.Padding)
            {
                _records.Add((_position, record));
            }

            _position += record.Size;
        }

        return Verdict.Intact;
    }

    /// <summary>
    /// Finds where records resume. A header's checksum depends on its address, so only a real one passes.
    /// </summary>
    private async ValueTask<long> FindHeaderAsync(long address)
    {
        var neededBytes = 0;
        while (address < _end)
        {
            var buffer = await FillAsync(address, neededBytes).ConfigureAwait(false);
            while (address < Math.Min(_end, buffer.End))
            {
                var bytes = buffer.From(address);
                var verdict = _file.Checksums.Verify(bytes, address, _end, RecordCopy.KeyOnly, out neededBytes);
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

        return _end;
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

        // The range keeps its files, so its segment is gone only if the store was closed.
        ObjectDisposedException.ThrowIf(_buffer is null, typeof(F2Store));
        return _buffer.Value;
    }

    private void StartReading(long address, int neededBytes)
    {
        // The read takes over the spare buffer.
        var spare = _spare;
        _spare = null;
        var length = (int)Math.Min(Math.Max(_bufferBytes, neededBytes), _end - address);
        _ahead = _file.Segments.ReadAsync(address, length, spare).AsTask();
    }
}
