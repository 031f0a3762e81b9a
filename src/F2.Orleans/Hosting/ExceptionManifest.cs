using F2.Orleans.Hosting;
using F2.Storage;
using Orleans.Serialization.Configuration;

[assembly: TypeManifestProvider(typeof(ExceptionManifest))]

namespace F2.Orleans.Hosting;

/// <summary>
/// Registers how the provider's exceptions are serialized. Orleans applies it in every process that has this assembly,
/// so also in a client, and in a silo that has no provider and only passes a reply on.
/// </summary>
internal sealed class ExceptionManifest : TypeManifestProviderBase
{
    /// <summary>
    /// The name on the wire of an <see cref="F2UnavailableException"/> that is a wrapper. A reader with this manifest
    /// takes it for an alias. Any other finds <see cref="OrleansException"/>, which is what release 0.1.0 sent, and
    /// what code that was written against it catches. Orleans writes its own with an assembly, so the two never mix.
    /// </summary>
    public const string WrapperName = "Orleans.Runtime.OrleansException";

    protected override void ConfigureInner(TypeManifestOptions options)
    {
        options.WellKnownTypeAliases[WrapperName] = typeof(F2UnavailableException);
        options.AddFieldCodec(typeof(PortableExceptionCodec<F2UnavailableException>));

        // This also loads the engine's assembly. Orleans looks for a bare name only in those that are loaded.
        options.AddFieldCodec(typeof(PortableExceptionCodec<F2StorageException>));

        // Its cause is whatever the state's serializer threw.
        options.AddFieldCodec(typeof(PortableExceptionCodec<InvalidDataException>));
    }
}
