using System.Buffers.Binary;
using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Engines;

internal enum OperationKind
{
    Read,
    Upsert,
    ReadModifyWrite,
}

internal readonly record struct Operation(OperationKind Kind, long Id, int ValueBytes, CallStart Start);

/// <summary>One caller's stream of operations, the same for every engine, and the check of what it reads.</summary>
internal sealed class Caller(DataSet data, Workload workload, KeyPicker keys, Meter meter, ulong seed)
{
    private readonly Tally _tally = meter.NewTally(sampleEvery: 32);
    private ulong _state = Zipf.Mix(seed);

    /// <summary>The last operation's key. It is pinned, as is the value.</summary>
    public byte[] Key { get; } = GC.AllocateArray<byte>(data.KeyBytes, pinned: true);

    public byte[] Value { get; } = NewValue();

    public bool IsStopped => meter.IsStopped;

    /// <summary>What a read-modify-write does to a value.</summary>
    public static void Modify(Span<byte> value) => value[^1]++;

    public bool TryNext(out Operation operation)
    {
        var choice = Uniform();
        var kind =
            choice < workload.Reads ? OperationKind.Read
            : choice < workload.Reads + workload.ReadModifyWrites ? OperationKind.ReadModifyWrite
            : OperationKind.Upsert;
        var id = keys.Pick(kind == OperationKind.Read, Uniform(), Uniform());
        BinaryPrimitives.WriteInt64BigEndian(Key, id);
        BinaryPrimitives.WriteInt64LittleEndian(Value, id);
        operation = new Operation(
            kind,
            id,
            kind == OperationKind.Read ? 0 : data.ValueBytes(Uniform()),
            _tally.Start()
        );
        return workload.Keys == KeyChoice.Load ? id < data.Records : !meter.IsStopped;
    }

    /// <summary>
    /// Fails unless a value belongs to the operation's key. A key that is being inserted may still be absent.
    /// </summary>
    public int Check(in Operation operation, ReadOnlySpan<byte> value) =>
        (
            value.IsEmpty
                ? operation.Id >= data.Records
                : BinaryPrimitives.ReadInt64LittleEndian(value) == operation.Id
                    && (data.IsMixGraph || value.Length == 100)
        )
            ? value.Length
            : throw new BenchmarkException(
                $"Key {operation.Id} was read with {(value.IsEmpty ? "no" : "a wrong")} value."
            );

    public void Complete(in Operation operation, int valueBytesRead = 0) =>
        _tally.End(
            operation.Start,
            operation.Kind == OperationKind.Upsert ? 0 : Key.Length + Math.Max(valueBytesRead, operation.ValueBytes),
            operation.Kind == OperationKind.Read ? 0 : Key.Length + operation.ValueBytes
        );

    private static byte[] NewValue()
    {
        var value = GC.AllocateArray<byte>(DataSet.MaxValueBytes, pinned: true);
        Random.Shared.NextBytes(value);
        return value;
    }

    private double Uniform() => Zipf.Uniform(Zipf.Mix(++_state));
}
