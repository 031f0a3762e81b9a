namespace F2.Storage;

/// <summary>The outcome of a conditional write or delete.</summary>
/// <param name="Succeeded">Whether the key had the expected version, so that the change was made.</param>
/// <param name="Version">The key's version after the call: the new one, or the one that did not match.</param>
public readonly record struct F2WriteResult(bool Succeeded, F2Version Version);
