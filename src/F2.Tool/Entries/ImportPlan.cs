using F2.Orleans.Embedded.State;
using F2.Orleans.Records;
using F2.Storage;
using Orleans.Providers;

namespace F2.Tool.Entries;

/// <summary>
/// Decides whether each line of a file may go into one store, so that no state lands where its grain would never look.
/// </summary>
/// <param name="existing">The store, or null for a new one. No record is read from it, so it may be disposed.</param>
/// <param name="service">If given, it overrides the service of every line.</param>
/// <param name="provider">If given, it overrides the provider of every line.</param>
/// <param name="skipsOthers">Whether states of other stores' partitions are skipped instead of refused.</param>
internal sealed class ImportPlan(Contents? existing, string? service, string? provider, bool skipsOthers)
{
    private const string DefaultProvider = ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME;

    // The owner of the existing store. For a new store, the first line sets it.
    private string? _owner = existing?.Info.Owner;

    public bool IsNewStore => existing is null;

    /// <summary>The store's owner, or null if neither the store, a line nor an option names one.</summary>
    public string? Owner
    {
        get
        {
            if (_owner is not null || service is null)
            {
                return _owner;
            }

            return new StoreOwner(service, provider ?? DefaultProvider).ToString();
        }
    }

    /// <summary>The highest version of the admitted entries.</summary>
    public long LastVersion { get; private set; }

    public long Skipped { get; private set; }

    public bool HasReminders { get; private set; }

    /// <summary>Whether a state expires, and this store is the place for the record of the dataset's clock.</summary>
    public bool MustNoteDeadlines { get; private set; }

    /// <summary>Begins another pass over the file.</summary>
    public void Restart() => Skipped = 0;

    /// <summary>Returns false for a line to pass over.</summary>
    /// <exception cref="FormatException">The line does not belong in this store.</exception>
    public bool Admits(ParsedLine line)
    {
        var owner = OwnerOf(line);
        if (owner != _owner && owner.Length > F2StoreOptions.MaxOwnerLength)
        {
            throw new FormatException(
                $"The names of its owner have more than {F2StoreOptions.MaxOwnerLength} characters."
            );
        }

        _owner ??= owner;
        if (owner != _owner)
        {
            throw WrongOwner(line, owner, _owner);
        }

        // The states of another store count too, since that store may not be the place for the clock.
        MustNoteDeadlines |= line.Entry?.Deadline is not null && Holds(GrainKey.PartitionOf(OwnKeys.ExpiryTime));
        if (!BelongsHere(line))
        {
            if (!skipsOthers)
            {
                throw new FormatException(
                    "It belongs in another store of the cluster. "
                        + "Import the file into each store, with --only-owned."
                );
            }

            Skipped++;
            return false;
        }

        LastVersion = Math.Max(LastVersion, line.Entry?.Version ?? 0);
        HasReminders |= line.Reminder is not null;
        return true;
    }

    /// <summary>
    /// Checks that the store still holds the partitions that the plan assumes. The directory is not locked between the
    /// check of the file and the writes, so a silo may have run there.
    /// </summary>
    public async Task ThrowIfChangedAsync(F2Store store)
    {
        var before = existing?.Cluster;
        var now = existing?.Owner is null ? null : await Contents.ReadClusterAsync(store);
        var isUnchanged = now is null ? before is null : now.SaysTheSameAs(before ?? LocalState.Empty);
        if (!isUnchanged)
        {
            throw new ToolException(
                ExitCode.InUse,
                "A silo used the store while the file was being checked. Nothing was imported. "
                    + "Stop the silo, and run this again."
            );
        }
    }

    private static string Describe(string owner) => owner.Length == 0 ? "a store without grains" : owner;

    private bool Holds(int partition) => existing?.HoldsPartition(partition) ?? true;

    private bool BelongsHere(ParsedLine line)
    {
        if (line.Reminder is { } reminder)
        {
            return Holds(reminder.Partition);
        }

        return existing is null || existing.Holds(line.Entry!.Name);
    }

    private FormatException WrongOwner(ParsedLine line, string lineOwner, string storeOwner)
    {
        var subject = IsNewStore ? "the lines before it are" : "the store is";
        var message = $"It is for {Describe(lineOwner)}, and {subject} for {Describe(storeOwner)}.";
        var bothHaveGrains = line.IsOfGrain && StoreOwner.Parse(storeOwner) is not null;
        if (bothHaveGrains)
        {
            message += " To store it all the same, add --service and --provider.";
        }

        return new FormatException(message);
    }

    private string OwnerOf(ParsedLine line)
    {
        var known = _owner is null ? null : StoreOwner.Parse(_owner);
        return line.IsOfGrain ? OwnerOfState(line, known) : OwnerOfPlainRecord(line, known);
    }

    private string OwnerOfPlainRecord(ParsedLine line, StoreOwner? known)
    {
        var optionsAreForGrains = service is not null || provider is not null;
        var storeHasGrains = known is not null || optionsAreForGrains;
        if (storeHasGrains || StoreOwner.Parse(line.Owner ?? "") is not null)
        {
            throw new FormatException("A grain's state needs \"type\" and \"state\".");
        }

        return line.Owner ?? _owner ?? "";
    }

    /// <summary>The options come first, then the line, then what is known of the store.</summary>
    private string OwnerOfState(ParsedLine line, StoreOwner? known)
    {
        var serviceId = service ?? line.Service ?? known?.Service;
        if (serviceId is null)
        {
            throw new FormatException(
                "It does not say which service it is for. "
                    + "Add --service with the silo's ServiceId, and --provider unless that is Default."
            );
        }

        var providerName = provider ?? line.Provider ?? known?.Provider ?? DefaultProvider;
        var owner = new StoreOwner(serviceId, providerName);
        return owner == known ? _owner! : owner.ToString();
    }
}
