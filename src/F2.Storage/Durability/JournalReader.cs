using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Logging;
using F2.Storage.Memory;
using Microsoft.Extensions.Logging;

namespace F2.Storage.Durability;

/// <summary>
/// Reads back the journal's entries. A group is written only after the one before it is synced, so a bad group
/// is the torn end only if no group follows it. If one does, it is damage, and acknowledged writes are missing.
/// </summary>
internal sealed class JournalReader(Disk disk, Manifest manifest, int bufferBytes, ILogger logger) : IDisposable
{
    private readonly SegmentedFile _segments = new(disk, FileFamily.Journal, manifest.JournalSegmentBytes);
    private readonly JournalFormat _format = new(manifest.Seed);
    private FileRange? _buffer;
    private long _bufferStart;

    /// <summary>Returns false if the entry cannot be taken now, and must be offered again after a wait.</summary>
    public delegate bool EntryTaker(in RecordContent entry);

    /// <summary>
    /// Checks the whole journal without changing anything, and returns where it ends, and where a torn group there
    /// would have.
    /// </summary>
    /// <param name="knownEnd">Where it must end, if it is a backup's, which no crash can have torn.</param>
    public async Task<(long End, long TornEnd)> VerifyAsync(long? knownEnd = null)
    {
        var end = manifest.JournalBegin;
        if (!manifest.HasJournal)
        {
            return (end, end);
        }

        while (await LoadGroupAsync(end).ConfigureAwait(false) is var length and not 0)
        {
            Offer(end, length, JournalFormat.GroupHeaderBytes, static (in _) => true);
            end += Align.Up(length, Disk.BlockBytes);
        }

        if (end < knownEnd)
        {
            throw _segments.Damage(end, "the journal group there fails its checksum");
        }

        foreach (var number in FileFamily.Journal.NumbersIn(await disk.RunAsync(disk.List).ConfigureAwait(false)))
        {
            if (
                number >= end / manifest.JournalSegmentBytes
                && await HasGroupAfterAsync(number, end).ConfigureAwait(false)
            )
            {
                throw _segments.Damage(end, "the journal group there fails its checksum, but later writes follow it");
            }
        }

        var torn = _format.LengthOf((await LoadAsync(end, Disk.BlockBytes).ConfigureAwait(false)).From(end), end);
        if (torn != 0)
        {
            logger.DroppedTornGroup(
                FileFamily.Journal.NameOf(end / manifest.JournalSegmentBytes),
                end % manifest.JournalSegmentBytes
            );
        }

        return (end, end + torn);
    }

    /// <summary>Offers each write of a verified journal, in order.</summary>
    public async Task ReplayAsync(long end, EntryTaker take, Func<Task> wait)
    {
        for (var address = manifest.JournalBegin; address < end; )
        {
            var length = await LoadGroupAsync(address).ConfigureAwait(false);
            if (length == 0)
            {
                throw _segments.Damage(address, "the journal group there fails its checksum");
            }

            for (
                var offset = JournalFormat.GroupHeaderBytes;
                (offset = Offer(address, length, offset, take)) < length;

            )
            {
                await wait().ConfigureAwait(false);
            }

            address += Align.Up(length, Disk.BlockBytes);
        }
    }

    /// <summary>
    /// Offers the writes of every whole group of a damaged journal, in order. The disk must read what is missing as
    /// zeros.
    /// </summary>
    public async Task ReplayWhatIsLeftAsync(EntryTaker take)
    {
        var end =
            (FileFamily.Journal.NumbersIn(await disk.RunAsync(disk.List).ConfigureAwait(false)).LastOrDefault() + 1)
            * manifest.JournalSegmentBytes;
        for (var address = manifest.JournalBegin; address < end; )
        {
            var hasHeader =
                _format.LengthOf(
                    (await LoadAsync(address, Disk.BlockBytes).ConfigureAwait(false)).From(address),
                    address
                ) != 0;
            var length = hasHeader ? await LoadGroupAsync(address).ConfigureAwait(false) : 0;
            if (length != 0)
            {
                Offer(address, length, JournalFormat.GroupHeaderBytes, take);
            }

            address += Align.Up(Math.Max(length, 1), Disk.BlockBytes);
        }
    }

    public void Dispose()
    {
        DropBuffer();
        _segments.Dispose();
    }

    /// <summary>
    /// Offers a loaded group's entries from an offset on, and returns the offset of the first that was not taken.
    /// </summary>
    private int Offer(long address, int length, int offset, EntryTaker take)
    {
        for (var group = _buffer!.Value.From(address)[..length]; offset < length; )
        {
            if (!JournalFormat.TryReadEntry(group[offset..], out var entry))
            {
                throw _segments.Damage(address + offset, "the journal entry there is malformed");
            }

            if (entry.Kind != RecordKind.Padding && !take(entry))
            {
                break;
            }

            offset += JournalFormat.EntryBytes(entry.Key.Length, entry.Value.Length);
        }

        return offset;
    }

    /// <summary>
    /// Brings a group into the buffer and returns its length, or 0 if two reads both find no whole group there.
    /// </summary>
    private async Task<int> LoadGroupAsync(long address)
    {
        for (var attempt = 0; attempt < 2; attempt++)
        {
            var length = _format.LengthOf(
                (await LoadAsync(address, Disk.BlockBytes).ConfigureAwait(false)).From(address),
                address
            );
            if (
                length != 0
                && _format.IsWhole(
                    (await LoadAsync(address, length).ConfigureAwait(false)).From(address)[..length],
                    address
                )
            )
            {
                return length;
            }

            DropBuffer();
        }

        return 0;
    }

    private async ValueTask<FileRange> LoadAsync(long address, int length)
    {
        if (_buffer is not { } loaded || address < _bufferStart || address + length > loaded.End)
        {
            DropBuffer();

            // A file is complete before the journal enters it, so each that a group touches must be there in full.
            var filesEnd = (((address + length - 1) / manifest.JournalSegmentBytes) + 1) * manifest.JournalSegmentBytes;
            await disk.RunAsync(() => _segments.Open(address, filesEnd)).ConfigureAwait(false);
            _buffer = await _segments
                .ReadAsync(address, (int)Math.Min(Math.Max(length, bufferBytes), filesEnd - address))
                .ConfigureAwait(false);
            _bufferStart = address;
        }

        return _buffer!.Value;
    }

    /// <summary>Searches one file, which may be short if the crash came while it was being prepared.</summary>
    private async Task<bool> HasGroupAfterAsync(long number, long end)
    {
        using var file = await disk.RunAsync(() => disk.Open(FileFamily.Journal.NameOf(number), 0))
            .ConfigureAwait(false);
        using var buffer = disk.NewWriteBuffer(bufferBytes);
        var start = number * manifest.JournalSegmentBytes;
        var length = Align.Down(disk.LengthOf(file), Disk.BlockBytes);
        for (var offset = Math.Max(0, end + Disk.BlockBytes - start); offset < length; offset += buffer.Length)
        {
            var bytes = (int)Math.Min(buffer.Length, length - offset);
            await disk.ReadAsync(file, offset, buffer.Pointer, bytes).ConfigureAwait(false);
            for (var block = 0; block < bytes; block += Disk.BlockBytes)
            {
                if (_format.LengthOf(buffer.Span[block..], start + offset + block) != 0)
                {
                    return true;
                }
            }
        }

        return false;
    }

    private void DropBuffer()
    {
        _buffer?.Dispose();
        _buffer = null;
    }
}
