using F2.Orleans.Partitions;
using F2.Orleans.Records;

namespace F2.Tool.Entries;

/// <summary>What can be exported: a store, or a dataset in PostgreSQL.</summary>
internal interface IEntrySource : IAsyncDisposable
{
    /// <summary>Null for a store without grains.</summary>
    StoreOwner? Owner { get; }

    /// <summary>The owner as a manifest has it, with or without grains.</summary>
    string OwnerText { get; }

    /// <summary>Whether a silo has ever used <c>MoveInFrom</c> here, so that an absent key may not mean no state.</summary>
    bool HasMovedIn { get; }

    /// <summary>Gives the provider's own records, which hold the reminders.</summary>
    Task<IRecordReader> OpenOwnRecordsAsync(CancellationToken cancellationToken);

    /// <summary>Gives the states, with those that are cleared or expired.</summary>
    /// <param name="progress">Is told the share that is done, from 0 to 1.</param>
    /// <param name="cancellationToken">Ends the scan.</param>
    IAsyncEnumerable<Entry> ScanAsync(Action<double>? progress, CancellationToken cancellationToken);
}
