namespace F2.Orleans.Ownership;

/// <summary>Tells an operator why state is not served, and what to do. Errors and the health check quote it.</summary>
internal interface IDiagnosis
{
    /// <summary>Why this silo serves nothing, as the rest of a sentence after "because", or null.</summary>
    string? Refusal { get; }

    /// <summary>Whether waiting cannot help a call for this partition, because an operator has to act first.</summary>
    bool NeedsOperator(int partition);

    /// <summary>Why a call for a partition got no answer.</summary>
    Outage OutageOf(int partition);

    /// <summary>Whole sentences about all partitions that nobody serves. There are none in a healthy cluster.</summary>
    IEnumerable<string> DescribeOutages();
}

/// <param name="Owner">The partition's owner in words, or null if the cluster has no dataset yet.</param>
/// <param name="Advice">The cause and the cure, in whole sentences.</param>
internal readonly record struct Outage(string? Owner, string Advice);
