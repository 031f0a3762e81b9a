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

    /// <summary>Checks the whole journal without changing anything.</summary>
    /// <param name="knownEnd">Where it must end, if it is a backup's, which no crash can have torn.</param>
    /// <returns>
    /// The end of the last whole group, and the end of the torn group after it. Without one, they are equal.
    /// </returns>
    public async Task<(long End, long TornEnd)> VerifyAsync(long? knownEnd = null)
    {
        var end = manifest.JournalBegin;
        if (!manifest.HasJournal)
        {
            return (end, end);
        }

        var length = await LoadGroupAsync(end).ConfigureAwait(false);
        while (length != 0)
        {
            // Offering the entries checks that each is well formed.
            Offer(end, length, JournalFormat.GroupHeaderBytes, static (in _) => true);
            end += Align.Up(length, Disk.BlockBytes);
            length = await LoadGroupAsync(end).ConfigureAwait(false);
        }

        if (end < knownEnd)
        {
            throw _segments.Damage(end, "the journal group there fails its checksum");
        }

        if (await HasGroupAfterAsync(end).ConfigureAwait(false))
        {
            throw _segments.Damage(end, "the journal group there fails its checksum, but later writes follow it");
        }

        var tornBytes = await LoadHeaderAsync(end).ConfigureAwait(false);
        if (tornBytes != 0)
        {
            logger.DroppedTornGroup(
                FileFamily.Journal.NameOf(end / manifest.JournalSegmentBytes),
                end % manifest.JournalSegmentBytes
            );
        }

        return (end, end + tornBytes);
    }

    /// <summary>Offers each write of a verified journal, in order.</summary>
    public async Task ReplayAsync(long end, EntryTaker take, Func<Task> wait)
    {
        var address = manifest.JournalBegin;
        while (address < end)
        {
            var length = await LoadGroupAsync(address).ConfigureAwait(false);
            if (length == 0)
            {
                throw _segments.Damage(address, "the journal group there fails its checksum");
            }

            var offset = Offer(address, length, JournalFormat.GroupHeaderBytes, take);
            while (offset < length)
            {
                await wait().ConfigureAwait(false);
                offset = Offer(address, length, offset, take);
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
        var names = await disk.RunAsync(disk.List).ConfigureAwait(false);
        var lastFile = FileFamily.Journal.NumbersIn(names).LastOrDefault();
        var end = (lastFile + 1) * manifest.JournalSegmentBytes;
        var address = manifest.JournalBegin;
        while (address < end)
        {
            var hasHeader = await LoadHeaderAsync(address).ConfigureAwait(false) != 0;
            var length = hasHeader ? await LoadGroupAsync(address).ConfigureAwait(false) : 0;
            if (length == 0)
            {
                // A later group may start at any block.
                address += Disk.BlockBytes;
                continue;
            }

            Offer(address, length, JournalFormat.GroupHeaderBytes, take);
            address += Align.Up(length, Disk.BlockBytes);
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
        var group = _buffer!.Value.From(address)[..length];
        while (offset < length)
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
            var length = await LoadHeaderAsync(address).ConfigureAwait(false);
            if (length != 0)
            {
                var range = await LoadAsync(address, length).ConfigureAwait(false);
                if (_format.IsWhole(range.From(address)[..length], address))
                {
                    return length;
                }
            }

            DropBuffer();
        }

        return 0;
    }

    /// <summary>Returns the length that the header at an address gives its group, or 0 if there is no header.</summary>
    private async ValueTask<int> LoadHeaderAsync(long address)
    {
        var range = await LoadAsync(address, Disk.BlockBytes).ConfigureAwait(false);
        return _format.LengthOf(range.From(address), address);
    }

    /// <summary>Makes the buffer hold a range of the journal, and reads ahead if it has to read.</summary>
    private async ValueTask<FileRange> LoadAsync(long address, int length)
    {
        if (IsBuffered(address, length))
        {
            return _buffer!.Value;
        }

        DropBuffer();

        // A file is complete before the journal enters it, so each that a group touches must be there in full.
        var lastFile = (address + length - 1) / manifest.JournalSegmentBytes;
        var filesEnd = (lastFile + 1) * manifest.JournalSegmentBytes;
        await disk.RunAsync(() => OpenFiles(address, filesEnd)).ConfigureAwait(false);

        var bytes = (int)Math.Min(Math.Max(length, bufferBytes), filesEnd - address);
        _buffer = await _segments.ReadAsync(address, bytes).ConfigureAwait(false);
        _bufferStart = address;
        return _buffer!.Value;
    }

    /// <summary>
    /// Opens the files of a range, and closes those before it. An open journal file keeps its descriptor, whatever the
    /// limit on descriptors, and a journal can have thousands of files.
    /// </summary>
    private void OpenFiles(long begin, long end)
    {
        _segments.CloseBelow(begin);
        _segments.Open(begin, end);
    }

    private bool IsBuffered(long address, int length) =>
        _buffer is { } loaded && address >= _bufferStart && address + length <= loaded.End;

    /// <summary>Whether any block after the one at <paramref name="end"/> starts with a group's header.</summary>
    private async Task<bool> HasGroupAfterAsync(long end)
    {
        var names = await disk.RunAsync(disk.List).ConfigureAwait(false);
        var firstFile = end / manifest.JournalSegmentBytes;
        foreach (var number in FileFamily.Journal.NumbersIn(names))
        {
            if (number >= firstFile && await FileHasGroupAfterAsync(number, end).ConfigureAwait(false))
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>Searches one file, which may be short if the crash came while it was being prepared.</summary>
    private async Task<bool> FileHasGroupAfterAsync(long number, long end)
    {
        using var file = await disk.RunAsync(() => disk.Open(FileFamily.Journal.NameOf(number), 0))
            .ConfigureAwait(false);
        using var buffer = disk.NewWriteBuffer(bufferBytes);
        var start = number * manifest.JournalSegmentBytes;
        var length = Align.Down(disk.LengthOf(file), Disk.BlockBytes);
        var firstOffset = Math.Max(0, end + Disk.BlockBytes - start);
        for (var offset = firstOffset; offset < length; offset += buffer.Length)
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
