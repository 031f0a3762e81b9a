using System.Buffers.Binary;
using CsCheck;
using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Tests.Damage;

/// <summary>
/// Mutated bytes for every parser, also with their checksums made good again, so that the code behind those is reached.
/// </summary>
public class ParserTests
{
    private static readonly byte[] Edges = [0, 1, 0x7F, 0x80, 0xFF];

    [Fact]
    public void A_manifest_is_parsed_as_written_or_refused()
    {
        var manifest = Manifest.ForNewStore(Tiny.Sizing, "ownér");
        var bytes = manifest.ToBytes();
        Assert.Equal(manifest, Manifest.Parse(bytes, "path"));
        Seeded.Check(Mutations(bytes, within: 200), mutated =>
        {
            Assert.Throws<F2StorageException>(() => Manifest.Parse(mutated, "path"));
            BinaryPrimitives.WriteUInt64LittleEndian(mutated.AsSpan(^8), Manifest.Checksum(mutated));
            Assert.True(Xunit.Record.Exception(() => Manifest.Parse(mutated, "path")) is null or F2StorageException);
        });
    }

    [Fact]
    public void A_changed_or_misplaced_record_is_never_intact_and_never_asks_for_more_than_the_log_has()
    {
        const long Address = 8192;
        var (memory, checksums) = (new MemoryMeter(), new RecordChecksums(7));
        using var buffer = new NativeBuffer(memory, 96);
        var record = Record.In(buffer.Span);
        record.Initialize(new RecordContent(RecordKind.Value, new byte[24], new byte[40], 5), 96);
        System.Runtime.InteropServices.MemoryMarshal.Write(buffer.Span, checksums.Stamp(record, Address));
        Assert.Equal(Verdict.Intact, checksums.Verify(buffer.Span, Address, Address + 96, RecordCopy.Whole, out _));
        Assert.Equal(
            Verdict.Damaged,
            checksums.Verify(buffer.Span, Address + 8, long.MaxValue, RecordCopy.Whole, out _)
        );

        Seeded.Check(Mutations(buffer.Span.ToArray(), within: 96), mutated =>
        {
            using var copy = new NativeBuffer(memory, 96);
            mutated.CopyTo(copy.Span);
            Assert.NotEqual(
                Verdict.Intact,
                checksums.Verify(copy.Span, Address, Address + 1000, RecordCopy.Whole, out var needed)
            );
            Assert.InRange(needed, 0, 1000);
        });
    }

    [Fact]
    public void A_changed_journal_group_is_never_whole_and_its_entries_never_reach_past_it()
    {
        var (format, group) = (
            new JournalFormat(7),
            new byte[JournalFormat.GroupHeaderBytes + (2 * JournalFormat.EntryBytes(3, 5))]
        );
        JournalFormat.WriteEntry(
            group.AsSpan(JournalFormat.GroupHeaderBytes),
            new RecordContent(RecordKind.Value, "key"u8, "value"u8, 5)
        );
        JournalFormat.WritePadding(group.AsSpan(^JournalFormat.EntryBytes(3, 5)));
        format.Seal(group, 4096);
        Assert.True(
            format.LengthOf(group, 4096) == group.Length
                && format.IsWhole(group, 4096)
                && format.LengthOf(group, 8192) == 0
        );

        Seeded.Check(Mutations(group, within: group.Length), mutated =>
        {
            Assert.False(format.LengthOf(mutated, 4096) != 0 && format.IsWhole(mutated, 4096));
            for (
                var rest = mutated.AsSpan(JournalFormat.GroupHeaderBytes);
                JournalFormat.TryReadEntry(rest, out var entry);

            )
            {
                Assert.True(Enum.IsDefined(entry.Kind) && (entry.Kind != RecordKind.Tombstone || entry.Value.IsEmpty));
                rest = rest[JournalFormat.EntryBytes(entry.Key.Length, entry.Value.Length)..];
            }
        });
    }

    [Fact]
    public void Any_bytes_are_a_cold_entry_that_is_written_back_the_same() =>
        Seeded.Check(Gen.Byte.Array[ColdEntry.Bytes], bytes =>
        {
            var (entry, written) = (ColdEntry.Read(bytes), new byte[ColdEntry.Bytes]);
            ColdEntry.WriteAll([entry], written);
            Assert.Equal(bytes, written);
            Assert.True(entry.Covers(entry.Hash));
        });

    [Fact]
    public async Task A_snapshot_with_any_words_in_it_loads_or_is_refused()
    {
        var original = new SimulatedDisk();
        await using (var store = await original.OpenAsync())
        {
            await Task.WhenAll(Enumerable.Range(0, 300).Select(key => store.PutAsync($"{key}", new string('v', 200))));
        }

        var manifest = Manifest.Parse(original.Contents(ManifestFile.Name), "");
        var name = FileFamily.Index.NameOf(manifest.Snapshot);
        foreach (var mutated in Seeded.Inputs(Mutations(original.Contents(name), within: 3000), 200))
        {
            var disk = original.AfterKill();
            using (var files = new Disk(disk.Mount(), new MemoryMeter()))
            using (
                var words = new WordFile(
                    files,
                    files.Create(name),
                    IndexSnapshot.SeedOf(manifest.Seed, manifest.Snapshot),
                    8192
                )
            )
            {
                mutated
                    .Chunk(8)
                    .Where((_, index) => index % 512 != 0)
                    .ToList()
                    .ForEach(word => words.Write(BitConverter.ToUInt64(word)));
                words.Finish();
            }

            Assert.True(
                await Xunit.Record.ExceptionAsync(async () => await (await disk.OpenAsync(Tiny.Manual)).DisposeAsync())
                    is null
                        or F2StorageException
            );
        }
    }

    [Fact]
    public void Only_a_name_that_the_store_would_give_is_taken_for_one_of_its_files() =>
        Seeded.Check(
            Mutations(FileFamily.Hot.NameOf(12).Utf8(), within: 17).Select(System.Text.Encoding.Latin1.GetString),
            name =>
                Assert.All(FileFamily.Hot.NumbersIn([name, name[..^2], name[..4]]), number =>
                    Assert.Equal(name, FileFamily.Hot.NameOf(number))
                )
        );

    private static Gen<byte[]> Mutations(byte[] original, int within) =>
        Gen.Select(
                Gen.Int[0, within - 1],
                Gen.OneOf(Gen.Byte, Gen.Int[0, Edges.Length - 1].Select(edge => Edges[edge]))
            )
            .Array[1, 6]
            .Select(changes =>
            {
                var bytes = original.ToArray();
                Array.ForEach(changes, change => bytes[change.Item1] = change.Item2);
                return bytes;
            })
            .Where(bytes => !bytes.AsSpan().SequenceEqual(original));
}
