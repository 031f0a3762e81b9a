namespace F2.TestClient;

public interface ICounterGrain : IGrainWithIntegerKey
{
    /// <summary>Reads the stored count, stores the next one, and returns it.</summary>
    Task<long> Increment();
}
