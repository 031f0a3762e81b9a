using F2.Orleans.Messaging;
using F2.Orleans.Partitions;

namespace F2.Orleans.Routing;

/// <summary>The calls that take batches to another silo's <see cref="BatchServer"/>.</summary>
internal interface IBatchCalls : IParcelCalls
{
    Task<Outcome[]> ExecuteAsync(Batch batch);

    /// <summary>Returns an outcome for each index of the query.</summary>
    Task<Outcome[]> CollectAsync(BatchQuery query);
}
