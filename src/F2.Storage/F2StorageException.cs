namespace F2.Storage;

/// <summary>A failure of a store's files. <see cref="Error"/> tells which kind.</summary>
public sealed class F2StorageException : IOException
{
    // The kind is kept in the HResult, which exception serializers carry where they drop other fields.
    private const int FirstHResult = unchecked((int)0xA0F2_0000);

    private const string DamageAdvice = "Check the disk, and restore the directory from a backup or run 'f2 salvage'.";

    internal F2StorageException(F2StorageError error, string message, Exception? innerException = null)
        : base(message, innerException) => HResult = FirstHResult + (int)error;

    /// <summary>The kind of failure.</summary>
    public F2StorageError Error => (F2StorageError)(HResult - FirstHResult);

    /// <summary>The directory's own owner, if the error is <see cref="F2StorageError.WrongOwner"/>.</summary>
    internal string? ActualOwner { get; init; }

    internal bool IsDamage => Error == F2StorageError.Damaged;

    /// <summary>The same failure for another caller, who needs a stack trace of its own.</summary>
    internal F2StorageException Copy() => new(Error, Message, InnerException);

    internal static F2StorageException Damage(string path, long offset, string what) =>
        new(F2StorageError.Damaged, $"'{path}' is damaged at offset {offset}: {what}. {DamageAdvice}");

    internal static F2StorageException Damage(string path, string what) =>
        new(F2StorageError.Damaged, $"'{path}' is damaged: {what}. {DamageAdvice}");
}
