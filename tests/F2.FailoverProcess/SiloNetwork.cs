using Microsoft.AspNetCore.Connections;
using Orleans.Runtime.Messaging;

namespace F2.FailoverProcess;

/// <summary>This silo's connections to and from other silos, which can be cut.</summary>
internal sealed class SiloNetwork : IConnectionMiddleware
{
    private readonly Lock _lock = new();
    private readonly HashSet<ConnectionContext> _open = [];
    private bool _isCut;

    /// <summary>Aborts every open connection, and every new one until <see cref="Heal"/>.</summary>
    public void Cut()
    {
        ConnectionContext[] open;
        lock (_lock)
        {
            _isCut = true;
            open = [.. _open];
        }

        Array.ForEach(open, connection => connection.Abort());
    }

    public void Heal()
    {
        lock (_lock)
        {
            _isCut = false;
        }
    }

    public async Task OnConnectionAsync(ConnectionContext context, ConnectionDelegate next)
    {
        lock (_lock)
        {
            if (_isCut)
            {
                throw new ConnectionAbortedException("This silo is cut off from the others.");
            }

            _open.Add(context);
        }

        try
        {
            await next(context);
        }
        finally
        {
            lock (_lock)
            {
                _open.Remove(context);
            }
        }
    }
}
