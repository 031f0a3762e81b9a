namespace F2.Orleans.Tests.Simulation.OverPostgreSql;

/// <summary>Deletes, shortens or garbles some of the cache's files, whether its node runs or not.</summary>
internal static class CacheDamage
{
    private const int GarbledBytes = 4096;

    public static void Inflict(string directory, int seed)
    {
        var random = new Random(seed);
        var cache = Path.Combine(directory, "cache");
        var files = Directory.Exists(cache) ? Directory.GetFiles(cache, "*", SearchOption.AllDirectories) : [];
        foreach (var file in files.Order().Append($"{cache}.note"))
        {
            try
            {
                Inflict(file, random);
            }
            catch (IOException)
            {
                // A running node has deleted the file, or holds it as its lock.
            }
        }
    }

    private static void Inflict(string path, Random random)
    {
        const int Delete = 0;
        const int Shorten = 1;
        const int Garble = 2;

        // Half of the files stay whole.
        var harm = random.Next(6);
        if (harm == Delete)
        {
            File.Delete(path);
            return;
        }

        using var file = new FileStream(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite | FileShare.Delete);
        var offset = random.NextInt64(file.Length);
        if (harm == Shorten)
        {
            file.SetLength(offset);
        }
        else if (harm == Garble)
        {
            var noise = new byte[Math.Min(GarbledBytes, file.Length - offset)];
            random.NextBytes(noise);
            file.Position = offset;
            file.Write(noise);
        }
    }
}
