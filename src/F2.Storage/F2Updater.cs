using System.Buffers;

namespace F2.Storage;

/// <summary>
/// Computes a key's next value in a read-modify-write. It runs again whenever another write gets in first,
/// so it must have no side effects.
/// </summary>
/// <typeparam name="TState">The type of the caller's input.</typeparam>
/// <param name="current">The current value; empty if the key is absent.</param>
/// <param name="exists">Whether the key has a value.</param>
/// <param name="state">The caller's input.</param>
/// <param name="updated">Receives the next value.</param>
public delegate void F2Updater<in TState>(
    ReadOnlySpan<byte> current,
    bool exists,
    TState state,
    IBufferWriter<byte> updated
);
