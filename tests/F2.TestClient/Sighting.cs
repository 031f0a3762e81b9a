using Orleans.Serialization;

namespace F2.TestClient;

/// <summary>An exception as a caller got it.</summary>
/// <param name="Call">The key of the call in <see cref="Failures.Calls"/>.</param>
/// <param name="Types">Its type and those of its inner exceptions. A stand-in names the missing type.</param>
/// <param name="Message">The message of the outermost exception.</param>
/// <param name="BaseHResult">That of the innermost exception, which holds the kind of a storage error.</param>
/// <param name="IsTakenForAway">Whether the clause that is documented for a client without F2 caught it.</param>
public sealed record Sighting(string Call, string[] Types, string Message, int BaseHResult, bool IsTakenForAway)
{
    public static async Task<List<Sighting>> OfAllCallsAsync(IGrainFactory grains)
    {
        List<Sighting> sightings = [];
        foreach (var (name, call) in Failures.Calls)
        {
            try
            {
                await call(grains);
            }
            catch (Exception exception)
                when (exception.GetBaseException()
                        is UnavailableExceptionFallbackException { ExceptionType: "F2.Orleans.F2UnavailableException" }
                )
            {
                sightings.Add(Of(name, exception, isTakenForAway: true));
            }
            catch (Exception exception)
            {
                sightings.Add(Of(name, exception, isTakenForAway: false));
            }
        }

        return sightings;
    }

    private static Sighting Of(string call, Exception exception, bool isTakenForAway)
    {
        List<string> types = [];
        for (var link = exception; link is not null; link = link.InnerException)
        {
            var standIn = link as UnavailableExceptionFallbackException;
            types.Add(standIn is null ? link.GetType().Name : $"missing {standIn.ExceptionType}");
        }

        return new Sighting(call, [.. types], exception.Message, exception.GetBaseException().HResult, isTakenForAway);
    }
}
