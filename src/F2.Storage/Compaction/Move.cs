using F2.Storage.Index;
using F2.Storage.Log;

namespace F2.Storage.Compaction;

/// <summary>One record on its way to the cold log's tail.</summary>
/// <remarks>
/// The size of a move decides how many fit in a round, so the phases of a round reuse its three private fields. Each
/// meaning has a member of its own, which says when it is valid.
/// </remarks>
internal struct Move
{
    private const int UndecidedMark = -1;
    private const int ObsoleteMark = 0;
    private const long EnteredMark = long.MinValue;

    public KeyHash Hash;

    // SourceAddress at first. The index update replaces it with CandidateAddress, and then with ReplacedBytes
    // (negated) or EnteredMark.
    private long _source;

    // NextOnChain while the move is undecided, and otherwise Copy.
    private Extent _target;

    // CopyBytes, UndecidedMark or ObsoleteMark.
    private int _size;

    /// <summary>Where the record's key is in the batch's buffer.</summary>
    public int KeyOffset;

    /// <summary>The record's address in the log that is being compacted. Valid until the index update starts.</summary>
    public readonly long SourceAddress => _source;

    /// <summary>
    /// Orders moves that a sort ranks equal. Until the index update starts, the older record is first.
    /// </summary>
    public readonly long TieBreaker => _source;

    /// <summary>Whether it takes a disk read to tell if this hot record is its key's newest.</summary>
    public readonly bool IsUndecided => _size == UndecidedMark;

    /// <summary>The address in the hot log's files at which the hash chain goes on. Valid while undecided.</summary>
    public readonly long NextOnChain => _target.Address;

    /// <summary>Whether the record turned out not to be its key's newest, so that the move is to be dropped.</summary>
    public readonly bool IsObsolete => _size == ObsoleteMark;

    /// <summary>The copy in the cold log, or none for a tombstone or a record that has not been copied.</summary>
    public Extent Copy
    {
        readonly get => _target;
        set => _target = value;
    }

    /// <summary>The size of the copy. Valid unless the move is undecided or obsolete.</summary>
    public readonly int CopyBytes => _size;

    /// <summary>
    /// The address of the cold record that this move probably replaces, or 0. Valid from the index update's first pass
    /// until the keys are compared.
    /// </summary>
    public long CandidateAddress
    {
        readonly get => _source;
        set => _source = value;
    }

    /// <summary>Whether the candidate was found to have this move's key. Valid unless the move is entered.</summary>
    public readonly bool ReplacesCandidate => _source < 0;

    /// <summary>The size of the candidate's record. Valid if <see cref="ReplacesCandidate"/>.</summary>
    public readonly int ReplacedBytes => (int)-_source;

    /// <summary>Whether the index update's first pass has already entered this move in the cold index.</summary>
    public readonly bool IsEntered => _source == EnteredMark;

    /// <summary>A move of a record that is taken to be live, with its copy if it has one yet.</summary>
    public static Move Of(KeyHash hash, long sourceAddress, Extent copy, int copyBytes) =>
        new()
        {
            Hash = hash,
            _source = sourceAddress,
            _target = copy,
            _size = copyBytes,
        };

    /// <summary>A move of a hot record that may have a newer one in the hot log's files.</summary>
    public static Move Undecided(KeyHash hash, long sourceAddress, long nextOnChain) =>
        new()
        {
            Hash = hash,
            _source = sourceAddress,
            _target = Extent.WithClass(nextOnChain, 0),
            _size = UndecidedMark,
        };

    /// <summary>Decides an undecided move: its record is the newest, and has been copied.</summary>
    public void MarkCopied(Extent copy, int copyBytes)
    {
        _target = copy;
        _size = copyBytes;
    }

    public void MarkObsolete() => _size = ObsoleteMark;

    public void ConfirmCandidate(int replacedBytes) => _source = -replacedBytes;

    public void MarkEntered() => _source = EnteredMark;
}
