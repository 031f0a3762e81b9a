namespace F2.Storage.Io;

/// <summary>
/// Files that hold nothing but disk space. When the disk refuses something for lack of space, they are deleted one at
/// a time until the call succeeds, so that whatever else fills the disk cannot take the rest. All methods block.
/// </summary>
/// <param name="disk">The store's disk.</param>
/// <param name="pieceBytes">The size of the smallest file.</param>
/// <param name="bufferBytes">The size of the writes that fill a file, where space cannot simply be allocated.</param>
internal sealed class DiskReserve(Disk disk, long pieceBytes, int bufferBytes)
{
    // A new file is 1/16 of the reserve so far, so that a large reserve is still few files.
    private const int GrowthDivisor = 16;

    private readonly Lock _gate = new();
    private readonly List<Piece> _pieces = [];
    private long _bytes;
    private long _nextNumber;
    private volatile bool _canDiscard;

    public long PieceBytes => pieceBytes;

    public long Bytes => Volatile.Read(ref _bytes);

    /// <summary>Whether the file system has shown that it can free a part of a file.</summary>
    public bool CanDiscard => _canDiscard;

    /// <summary>Whether the calling thread is working on the reserve, and so must not draw on it.</summary>
    public bool IsBusyOnThisThread => _gate.IsHeldByCurrentThread;

    /// <summary>Takes over the files of an earlier run.</summary>
    public void Load()
    {
        using var scope = _gate.EnterScope();
        foreach (var number in FileFamily.Reserve.NumbersIn(disk.List()))
        {
            var name = FileFamily.Reserve.NameOf(number);
            using var file = disk.Open(name, minLength: 0);
            Add(new Piece(name, disk.LengthOf(file), IsInherited: true));
            _nextNumber = number + 1;
        }
    }

    /// <summary>Makes a call that the disk has refused, giving up space until it succeeds or none is left.</summary>
    public T Spend<T>(Func<T> call)
    {
        // The lock keeps the space from going back into the reserve before the call has used it.
        using var scope = _gate.EnterScope();
        while (true)
        {
            try
            {
                return call();
            }
            catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull && _pieces.Count > 0)
            {
                Remove(_pieces[0]);
            }
        }
    }

    /// <summary>Grows the reserve to this size. If the disk is too full for that, it keeps what it got.</summary>
    public void GrowTo(long bytes)
    {
        while (TakeStepTowards(bytes))
        {
            // Each step takes the lock anew, so a refused call can draw on the reserve in between.
        }
    }

    /// <summary>Gives up the files that this size does not need.</summary>
    public void Trim(long bytes)
    {
        using var scope = _gate.EnterScope();
        for (var index = _pieces.Count - 1; index >= 0; index--)
        {
            if (Bytes - _pieces[index].Bytes >= bytes)
            {
                Remove(_pieces[index]);
            }
        }
    }

    /// <summary>Fails unless the disk has room for one more piece.</summary>
    public void Probe()
    {
        using var scope = _gate.EnterScope();
        var piece = Grow(pieceBytes);
        Remove(piece);
    }

    /// <summary>Adds or removes one file. Returns false if there is nothing left to do.</summary>
    /// <remarks>
    /// Files inherited from an earlier run are replaced by new ones. In a copy of the directory they may be sparse, or
    /// share their blocks with the original, so deleting them might free nothing.
    /// </remarks>
    private bool TakeStepTowards(long bytes)
    {
        using var scope = _gate.EnterScope();
        var oldest = _pieces.FirstOrDefault();
        if (oldest is { IsInherited: true } && CanGiveUp(oldest, bytes))
        {
            Remove(oldest);
            return true;
        }

        var ownBytes = _pieces.Where(piece => !piece.IsInherited).Sum(piece => piece.Bytes);
        if (ownBytes >= bytes)
        {
            return false;
        }

        // On a full disk, a small file may fit where a large one would not.
        var pieces = disk.IsFull ? 1 : Math.Max(1, ownBytes / GrowthDivisor / pieceBytes);
        Grow(pieces * pieceBytes);
        return true;
    }

    /// <summary>
    /// An inherited file normally goes once its replacement is there. A full disk may have no room for both, so there
    /// it goes first, provided that the reserve is whole.
    /// </summary>
    private bool CanGiveUp(Piece inherited, long wantedBytes)
    {
        var isReplaced = Bytes - inherited.Bytes >= wantedBytes;
        var isWhole = Bytes >= wantedBytes;
        return isReplaced || (disk.IsFull && isWhole);
    }

    private Piece Grow(long bytes)
    {
        var piece = new Piece(FileFamily.Reserve.NameOf(_nextNumber), bytes, IsInherited: false);
        using (var file = disk.Create(piece.Name))
        {
            try
            {
                Fill(file, bytes);
            }
            catch (F2StorageException)
            {
                disk.Delete(piece.Name);
                throw;
            }
        }

        _nextNumber++;
        Add(piece);
        return piece;
    }

    private void Fill(IFile file, long bytes)
    {
        // The file is still empty, so this only finds out whether the file system can discard.
        _canDiscard = _canDiscard || disk.TryDiscard(file.Name, Disk.BlockBytes);
        if (disk.TryAllocate(file.Name, bytes))
        {
            return;
        }

        // Zeros would take no space on a file system that compresses.
        using var buffer = disk.NewWriteBuffer(bufferBytes);
        Random.Shared.NextBytes(buffer.Span);
        for (var offset = 0L; offset < bytes; offset += buffer.Length)
        {
            var length = (int)Math.Min(buffer.Length, bytes - offset);
            disk.Write(file, offset, buffer.Span[..length]);
        }
    }

    private void Add(Piece piece)
    {
        _pieces.Add(piece);
        Interlocked.Add(ref _bytes, piece.Bytes);
    }

    private void Remove(Piece piece)
    {
        disk.Delete(piece.Name);
        _pieces.Remove(piece);
        Interlocked.Add(ref _bytes, -piece.Bytes);
    }

    private sealed record Piece(string Name, long Bytes, bool IsInherited);
}
