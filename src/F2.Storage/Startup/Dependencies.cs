using System.Collections.Concurrent;
using System.IO.Hashing;
using System.Reflection;
using System.Runtime.CompilerServices;
using System.Runtime.Loader;
using ZstdSharp;

namespace F2.Storage.Startup;

/// <summary>
/// Loads the assemblies that the engine needs before a store opens. The runtime would load each when code first needs
/// it. That takes a file descriptor, and a load that failed for lack of one fails for as long as the process lives.
/// </summary>
internal static class Dependencies
{
    private static volatile bool s_areLoaded;

    public static void Load()
    {
        // A program that is compiled ahead of time loads nothing.
        if (s_areLoaded || !RuntimeFeature.IsDynamicCodeSupported)
        {
            return;
        }

        // Each assembly keeps two descriptors, so this loads only the direct references of these few.
        Type[] users =
        [
            typeof(F2Store),
            typeof(Enumerable),
            typeof(XxHash3),
            typeof(Compressor),
            typeof(ConcurrentDictionary<,>),
        ];
        foreach (var assembly in users.Select(type => type.Assembly))
        {
            var context = AssemblyLoadContext.GetLoadContext(assembly) ?? AssemblyLoadContext.Default;
            foreach (var name in assembly.GetReferencedAssemblies())
            {
                LoadIfPresent(context, name);
            }
        }

        s_areLoaded = true;
    }

    private static void LoadIfPresent(AssemblyLoadContext context, AssemblyName name)
    {
        try
        {
            context.LoadFromAssemblyName(name);
        }
        catch (FileNotFoundException)
        {
            // A trimmed program lacks what it never needs. Code that does need it reports the failure.
        }
    }
}
