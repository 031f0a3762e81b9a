namespace F2.Orleans.PostgreSql.Rows;

/// <summary>The state of one provider of one service, in one schema.</summary>
/// <param name="Number">What the other tables call it.</param>
/// <param name="Id">Tells it from any other, in any database.</param>
/// <param name="EmbeddedDataset">The embedded dataset that it was uploaded from, if any.</param>
internal sealed record Dataset(int Number, Guid Id, Guid? EmbeddedDataset);
