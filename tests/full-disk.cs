// The steps of full-disk.sh that use a store. Each checks what it reads, and fails with an exception.
#:project ../src/F2.Storage/F2.Storage.csproj
#:property PublishAot=false
#:property RunAnalyzers=false

using System.Buffers;
using System.Diagnostics;
using F2.Storage;

const int BatchBytes = 256_000;
var valueBytes = int.Parse(args[5]);
var batchKeys = Math.Max(2, BatchBytes / valueBytes);
var patience = TimeSpan.FromMinutes(3);
var step = args[0];
var mount = args[1];
var ledger = args[2];
var directory = Path.Combine(mount, "store");

// On btrfs a copy shares the reserve too, so that deleting it frees nothing.
var isReserveShared = step == "copy-and-squeeze" && new DriveInfo(mount).DriveFormat == "btrfs";
var store = await F2Store.OpenAsync(
    new F2StoreOptions
    {
        DataDirectory = directory,
        MemoryBudgetBytes = long.Parse(args[3]) << 20,
        IoBackend = Enum.Parse<F2IoBackend>(args[4]),
    }
);

switch (step)
{
    case "fill":
    case "fill-and-crash":
        var written = await FillAsync(0);
        await CheckAsync(written, _ => true);
        File.WriteAllText(ledger, $"{written}");
        Console.WriteLine($"  full after {(long)written * valueBytes >> 20} MiB of values");
        if (step == "fill-and-crash")
        {
            Process.GetCurrentProcess().Kill();
        }

        break;
    case "free":
        await FreeAsync(int.Parse(File.ReadAllText(ledger)));
        break;
    case "squeeze":
    case "copy-and-squeeze":
        await SqueezeAsync();
        break;
    default:
        throw new ArgumentException($"There is no step '{step}'.");
}

await store.DisposeAsync();

// Deletes three keys in four, and then writes half as much as that has freed.
async Task FreeAsync(int keys)
{
    await CheckAsync(keys, _ => true);
    foreach (var batch in Enumerable.Range(0, keys).Where(key => key % 4 != 0).Chunk(batchKeys))
    {
        await Task.WhenAll(batch.Select(key => store.DeleteAsync(KeyOf(key)).AsTask()));
    }

    var end = keys + (keys / 8 * 3);
    var clock = Stopwatch.StartNew();
    var refusals = 0;
    foreach (var batch in Enumerable.Range(keys, end - keys).Chunk(batchKeys))
    {
        while (!await TryWriteAsync(batch))
        {
            refusals++;
            Require(clock.Elapsed < patience, "Writes did not resume.");
            await Task.Delay(100);
        }
    }

    await CheckAsync(end, key => key >= keys || key % 4 == 0);
    Console.WriteLine($"  deleted 3/4 and wrote {(long)(end - keys) * valueBytes >> 20} MiB, with {refusals} refusals");
}

// Another file takes all free space under the running store, and gives it back. A copy of the directory before that
// shares its blocks, where the file system can.
async Task SqueezeAsync()
{
    var ballast = Path.Combine(mount, "ballast");
    Require(await TryWriteAsync([.. Enumerable.Range(0, batchKeys)]), "An empty disk refused a write.");
    if (step == "copy-and-squeeze")
    {
        await Process.Start("cp", ["-r", "--reflink=auto", directory, Path.Combine(mount, "copy")]).WaitForExitAsync();
    }

    await Process
        .Start("sh", ["-c", "cat /dev/urandom > \"$0\" 2> /dev/null; sync -f \"$0\"", ballast])
        .WaitForExitAsync();
    var keys = await FillAsync(batchKeys);
    await CheckAsync(keys, _ => true);
    if (!isReserveShared)
    {
        await store.DeleteAsync(KeyOf(0));
    }

    File.Delete(ballast);
    var clock = Stopwatch.StartNew();
    while (!await TryWriteAsync([keys]))
    {
        Require(clock.Elapsed < patience, "Writes did not resume.");
        await Task.Delay(100);
    }

    await CheckAsync(keys + 1, key => key != 0 || isReserveShared);
    Console.WriteLine($"  refused after {keys} keys, and resumed");
}

// Writes until the same batch is refused three times, and returns the number of keys before it.
async Task<int> FillAsync(int first)
{
    for (var refusals = 0; refusals < 3; )
    {
        var isWritten = await TryWriteAsync([.. Enumerable.Range(first, batchKeys)]);
        refusals = isWritten ? 0 : refusals + 1;
        first += isWritten ? batchKeys : 0;
    }

    return first;
}

async Task<bool> TryWriteAsync(int[] keys) => (await Task.WhenAll(keys.Select(TryWriteOneAsync))).All(done => done);

async Task<bool> TryWriteOneAsync(int key)
{
    try
    {
        return await WriteOrSeeRefusalAsync(key);
    }
    catch (F2StorageException exception) when (isReserveShared && exception.Message.Contains("may or may not"))
    {
        return false;
    }
}

async Task<bool> WriteOrSeeRefusalAsync(int key)
{
    var before = await store.ReadAsync(KeyOf(key), new ArrayBufferWriter<byte>());
    try
    {
        await store.UpsertAsync(KeyOf(key), ValueOf(key));
        return true;
    }
    catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
    {
        var after = await store.ReadAsync(KeyOf(key), new ArrayBufferWriter<byte>());
        Require(after == before, $"The refused write of key {key} was made.");
        return false;
    }
}

Task CheckAsync(int keys, Func<int, bool> exists) => Parallel.ForAsync(0, keys, async (key, cancellationToken) =>
    {
        var value = new ArrayBufferWriter<byte>();
        await store.ReadAsync(KeyOf(key), value, cancellationToken);
        Require(value.WrittenSpan.SequenceEqual(exists(key) ? ValueOf(key) : []), $"Key {key} is wrong.");
    });

static byte[] KeyOf(int key) => BitConverter.GetBytes(key);

byte[] ValueOf(int key)
{
    var value = new byte[valueBytes];
    new Random(key).NextBytes(value);
    return value;
}

static void Require(bool holds, string otherwise)
{
    if (!holds)
    {
        throw new InvalidOperationException(otherwise);
    }
}
