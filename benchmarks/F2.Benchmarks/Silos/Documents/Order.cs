namespace F2.Benchmarks.Silos.Documents;

[GenerateSerializer]
public sealed record Order
{
    [Id(0)]
    public int Number { get; init; }

    /// <summary>How many changes the order has had.</summary>
    [Id(1)]
    public int Revision { get; init; }

    [Id(2)]
    public Guid Customer { get; init; }

    [Id(3)]
    public List<Line> Lines { get; init; } = [];
}

[GenerateSerializer]
public sealed record Line
{
    [Id(0)]
    public string Sku { get; init; } = "";

    [Id(1)]
    public string Name { get; init; } = "";

    [Id(2)]
    public int Quantity { get; init; }

    [Id(3)]
    public decimal Price { get; init; }

    [Id(4)]
    public int Status { get; init; }
}
