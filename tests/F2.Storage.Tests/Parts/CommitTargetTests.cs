using System.Collections.Concurrent;
using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Tests.Parts;

public class CommitTargetTests
{
    private static readonly JournalFormat Format = new(storeSeed: 7);

    [Fact]
    public async Task A_journal_commits_its_groups_to_any_target_and_writes_no_file()
    {
        var files = new SimulatedDisk();
        using var disk = new Disk(files.Mount(), new MemoryMeter());
        var namesBefore = files.Names.ToList();
        var target = new FakeTarget();
        var versions = new VersionClock(ceiling: 0);
        await using var journal = new Journal(disk, target, Format, versions, Disk.BlockBytes, TimeSpan.Zero, _ => { });

        var first = Append(journal, "first"u8);
        var flush = journal.FlushAsync().AsTask();
        Assert.False(flush.IsCompleted);
        target.MayCommit.SetResult();
        await flush;
        Assert.Equal([first], target.Versions);

        var second = Append(journal, "second"u8);
        await journal.FlushAsync();
        Assert.Equal([first, second], target.Versions);
        Assert.Equal(2, journal.Commits);
        Assert.Equal(namesBefore, files.Names);
    }

    private static long Append(Journal journal, ReadOnlySpan<byte> key)
    {
        Assert.True(journal.TryReserve(JournalFormat.EntryBytes(key.Length, 0), out var slot));
        slot.Finish(written: true, new RecordContent(RecordKind.Value, key, [], slot.Version));
        return slot.Version;
    }

    /// <summary>
    /// Checks that groups are whole and follow each other, and keeps the version of each one's entry.
    /// </summary>
    private sealed class FakeTarget : ICommitTarget
    {
        private long _end;

        public TaskCompletionSource MayCommit { get; } = new();

        public ConcurrentQueue<long> Versions { get; } = new();

        public long Begin => 0;

        public bool Covers(long end) => true;

        public Task WaitToCoverAsync(long end, CancellationToken cancellationToken) => Task.CompletedTask;

        public void KeepAheadOf(long end) { }

        public F2StorageException? TryCommit(long address, ReadOnlySpan<byte> blocks)
        {
            Assert.True(MayCommit.Task.Wait(Gate.Patience));
            Assert.Equal(_end, address);
            _end += blocks.Length;

            var group = blocks[..Format.LengthOf(blocks, address)];
            Assert.True(Format.IsWhole(group, address));
            if (JournalFormat.TryReadEntry(group[JournalFormat.GroupHeaderBytes..], out var entry))
            {
                Versions.Enqueue(entry.Version);
            }

            return null;
        }

        public ValueTask DisposeAsync() => default;
    }
}
