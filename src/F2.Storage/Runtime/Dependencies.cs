using System.Reflection;
using System.Runtime.CompilerServices;
using System.Runtime.Loader;

namespace F2.Storage.Runtime;

/// <summary>
/// The runtime loads an assembly when code first needs it. That takes a descriptor, and a load that failed for lack
/// of one fails again for as long as the process lives. So the engine's are loaded before a store opens.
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

        LoadReferencesOf(typeof(Dependencies).Assembly, seen: []);
        s_areLoaded = true;
    }

    private static void LoadReferencesOf(Assembly assembly, HashSet<string?> seen)
    {
        var context = AssemblyLoadContext.GetLoadContext(assembly) ?? AssemblyLoadContext.Default;
        foreach (var name in assembly.GetReferencedAssemblies())
        {
            if (seen.Add(name.Name) && TryLoad(context, name) is { } reference)
            {
                LoadReferencesOf(reference, seen);
            }
        }
    }

    private static Assembly? TryLoad(AssemblyLoadContext context, AssemblyName name)
    {
        try
        {
            return context.LoadFromAssemblyName(name);
        }
        catch (FileNotFoundException)
        {
            // A trimmed program lacks what it never needs. Code that does need it reports the failure.
            return null;
        }
    }
}
