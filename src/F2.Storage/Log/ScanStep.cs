namespace F2.Storage.Log;

/// <summary>One step of a scan of a log: either verified records or one damaged range, never both.</summary>
/// <param name="Records">The values and tombstones in address order. They are valid only until the next step.</param>
/// <param name="Damage">The range that could not be read, if this step has one.</param>
/// <param name="End">The address at which this step ends and the next one starts.</param>
internal readonly record struct ScanStep(List<(long Address, Record Record)> Records, LogRange? Damage, long End);
