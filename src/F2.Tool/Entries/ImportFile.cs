namespace F2.Tool.Entries;

/// <summary>The input of 'import', which can be read more than once.</summary>
internal sealed class ImportFile : IDisposable
{
    private const int BufferBytes = 64 << 10;

    private readonly Stream _stream;

    private ImportFile(Stream stream) => _stream = stream;

    /// <param name="path">The file, or '-' for the standard input.</param>
    /// <param name="standardInput">The standard input.</param>
    /// <param name="cancellationToken">Ends the wait for a pipe.</param>
    public static async Task<ImportFile> OpenAsync(
        string path,
        Stream standardInput,
        CancellationToken cancellationToken
    )
    {
        if (path == "-")
        {
            return await CopyToTemporaryFileAsync(standardInput, cancellationToken);
        }

        if (!File.Exists(path))
        {
            throw new ToolException(ExitCode.BadInput, $"There is no file '{Path.GetFullPath(path)}'. Check the path.");
        }

        var file = File.OpenRead(path);
        return file.CanSeek ? new ImportFile(file) : await CopyToTemporaryFileAsync(file, cancellationToken);
    }

    /// <summary>Reads the file from its start, and passes on each line that the plan admits.</summary>
    /// <exception cref="FormatException">A line is not a record, or does not belong in the store.</exception>
    public async Task ReadAsync(
        ImportPlan plan,
        Func<ParsedLine, ValueTask> take,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        var length = Math.Max(1.0, _stream.Length);
        plan.Restart();
        foreach (var (number, line) in TextLines.Read(_stream))
        {
            cancellationToken.ThrowIfCancellationRequested();
            if (Admit(plan, number, line) is { } admitted)
            {
                await take(admitted);
            }

            progress?.Invoke(_stream.Position / length);
        }
    }

    public void Dispose() => _stream.Dispose();

    private static ParsedLine? Admit(ImportPlan plan, long number, string line)
    {
        try
        {
            var parsed = EntryParser.Parse(line);
            return plan.Admits(parsed) ? parsed : null;
        }
        catch (FormatException exception)
        {
            throw new FormatException($"Line {number}: {exception.Message}");
        }
    }

    /// <summary>A pipe can be read only once, so its contents are kept in a temporary file.</summary>
    private static async Task<ImportFile> CopyToTemporaryFileAsync(Stream pipe, CancellationToken cancellationToken)
    {
        var copy = new FileStream(
            Path.GetTempFileName(),
            FileMode.Open,
            FileAccess.ReadWrite,
            FileShare.None,
            BufferBytes,
            FileOptions.DeleteOnClose
        );
        try
        {
            // A read from a pipe may ignore the token, so the wait for it is cancelled too.
            await pipe.CopyToAsync(copy, cancellationToken).WaitAsync(cancellationToken);
            return new ImportFile(copy);
        }
        catch
        {
            await copy.DisposeAsync();
            throw;
        }
    }
}
