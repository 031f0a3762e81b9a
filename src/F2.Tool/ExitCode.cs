namespace F2.Tool;

/// <summary>Scripts rely on these numbers.</summary>
internal enum ExitCode
{
    Done = 0,
    Failed = 1,
    BadInput = 2,
    Damaged = 3,
    NotFound = 4,
    InUse = 5,
    Interrupted = 130,
}

/// <summary>Ends a verb, with a message that is all the user needs to see.</summary>
internal sealed class ToolException(ExitCode code, string message) : Exception(message)
{
    public ExitCode Code => code;
}
