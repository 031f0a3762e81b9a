using System.Diagnostics.CodeAnalysis;

namespace F2.Orleans.PostgreSql.Sessions;

internal enum Ending
{
    /// <summary>Its silo is stopping.</summary>
    Stopped,

    /// <summary>Another silo saw its lease end.</summary>
    Fenced,

    /// <summary>The database lacks a commit that it had confirmed.</summary>
    TakenBack,
}

/// <summary>Whether a session is over. One that is serves nothing and sends nothing ever again.</summary>
[SuppressMessage("Design", "CA1001", Justification = "The token source has no timer.")]
internal sealed class SessionFate
{
    private readonly CancellationTokenSource _over = new();
    private readonly Lock _gate = new();

    public bool IsOver => _over.IsCancellationRequested;

    /// <summary>The first reason that was given, once it is over.</summary>
    public Ending Ending { get; private set; }

    public CancellationToken Token => _over.Token;

    public void End(Ending ending)
    {
        lock (_gate)
        {
            if (!IsOver)
            {
                Ending = ending;

                // The token shows it at once. Only its callbacks run later.
                _over.CancelAsync().Ignore();
            }
        }
    }

    /// <summary>Ends the session unless the database has accepted a commit or a step.</summary>
    /// <exception cref="OperationCanceledException">It has not.</exception>
    public void EndUnlessAccepted(string verdict)
    {
        if (verdict != "done")
        {
            End(verdict == "fenced" ? Ending.Fenced : Ending.TakenBack);
            Token.ThrowIfCancellationRequested();
        }
    }
}
