using F2.Orleans.Cluster.State;
using F2.Orleans.Storage;
using F2.Storage;
using Orleans.Providers;

namespace F2.Tool.Entries;

/// <summary>Decides whether each line of a file may go into one store, so that no state lands where its grain would never look.</summary>
/// <param name="existing">The store, unless it is to be made.</param>
/// <param name="service">The service to take for every line's.</param>
/// <param name="provider">The provider to take for every line's.</param>
/// <param name="skipsOthers">Whether states of other stores' partitions are passed over, and not refused.</param>
internal sealed class ImportPlan(Contents? existing, string? service, string? provider, bool skipsOthers)
{
    private string? _owner = existing?.Store.Manifest.Owner;

    /// <summary>The store's owner, or null if nothing has told it.</summary>
    public string? Owner =>
        _owner
        ?? (
            service is null
                ? null
                : new StoreOwner(service, provider ?? ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME).ToString()
        );

    public long LastVersion { get; private set; }

    public long Skipped { get; private set; }

    public void Restart() => Skipped = 0;

    /// <summary>Returns the entry to store, or null for one to pass over.</summary>
    /// <exception cref="FormatException">The line does not belong in this store.</exception>
    public Entry? Admit(ParsedLine line)
    {
        var owner = OwnerOf(line);
        if (owner != _owner && owner.Length > F2StoreOptions.MaxOwnerLength)
        {
            throw new FormatException(
                $"The names of its owner have more than {F2StoreOptions.MaxOwnerLength} characters."
            );
        }

        if (owner != (_owner ??= owner))
        {
            throw new FormatException(
                $"It is for {Describe(owner)}, and {(existing is null ? "the lines before it are" : "the store is")} for {Describe(_owner)}."
                    + (
                        line.Entry.Name.Type is null || StoreOwner.Parse(_owner) is null
                            ? ""
                            : " To store it all the same, add --service and --provider."
                    )
            );
        }

        if (existing?.Holds(line.Entry.Name) == false)
        {
            Skipped += skipsOthers
                ? 1
                : throw new FormatException(
                    "Its grain belongs in another store of the cluster. Import the file into each store, with --only-owned."
                );
            return null;
        }

        LastVersion = Math.Max(LastVersion, line.Entry.Version);
        return line.Entry;
    }

    /// <summary>The directory is not locked between checking and writing.</summary>
    public void ThrowIfChanged(LocalState? cluster)
    {
        if (!(cluster?.SaysTheSameAs(existing?.Cluster ?? LocalState.Empty) ?? existing?.Cluster is null))
        {
            throw new ToolException(
                ExitCode.InUse,
                "A silo used the store while the file was being checked. Nothing was imported. Stop the silo, and run this again."
            );
        }
    }

    private static string Describe(string owner) => owner.Length == 0 ? "a store without grains" : owner;

    private string OwnerOf(ParsedLine line)
    {
        var known = _owner is null ? null : StoreOwner.Parse(_owner);
        if (line.Entry.Name.Type is null)
        {
            return known is null && (service ?? provider) is null && StoreOwner.Parse(line.Owner ?? "") is null
                ? line.Owner ?? _owner ?? ""
                : throw new FormatException("A grain's state needs \"type\" and \"state\".");
        }

        var owner = new StoreOwner(
            service
                ?? line.Service
                ?? known?.Service
                ?? throw new FormatException(
                    "It does not say which service it is for. Add --service with the silo's ServiceId, and --provider unless that is Default."
                ),
            provider ?? line.Provider ?? known?.Provider ?? ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME
        );
        return owner == known ? _owner! : owner.ToString();
    }
}
