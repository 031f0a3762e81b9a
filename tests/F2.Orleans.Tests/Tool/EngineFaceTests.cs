using System.Reflection.Metadata;
using System.Reflection.PortableExecutable;
using F2.Storage;

namespace F2.Orleans.Tests.Tool;

/// <summary>
/// The provider and the tool can see all of the engine's internals, so the compiler does not keep them to its face.
/// These tests do, by reading what their assemblies refer to.
/// </summary>
public class EngineFaceTests
{
    private const string EngineAssembly = "F2.Storage";

    [Theory]
    [InlineData("F2.Tool")]
    [InlineData("F2.Orleans")]
    public void A_host_uses_only_the_top_level_of_the_engine_and_its_hosting_namespace(string assembly)
    {
        Assert.Empty(UsesBehindTheFace(assembly));
    }

    [Fact]
    public void The_check_finds_both_types_and_members_behind_the_face()
    {
        var uses = UsesBehindTheFace("F2.TestSupport");

        Assert.Contains("F2.Storage.Io.IFileSystem", uses);
        Assert.Contains("F2.Storage.Engine", uses);
        Assert.Contains("F2.Storage.F2Store.get_Engine", uses);
    }

    private static List<string> UsesBehindTheFace(string assembly)
    {
        using var file = new PEReader(File.OpenRead(Path.Combine(AppContext.BaseDirectory, $"{assembly}.dll")));
        var metadata = file.GetMetadataReader();
        List<string> uses = [];
        foreach (var handle in metadata.TypeReferences)
        {
            if (EngineTypeOf(metadata, handle) is { } type && !IsPartOfFace(type))
            {
                uses.Add($"{type.Namespace}.{type.Name}");
            }
        }

        foreach (var member in metadata.MemberReferences.Select(metadata.GetMemberReference))
        {
            if (member.Parent.Kind != HandleKind.TypeReference)
            {
                continue;
            }

            var name = metadata.GetString(member.Name);
            var parent = EngineTypeOf(metadata, (TypeReferenceHandle)member.Parent);
            if (parent is { Name: nameof(F2Store) } && name == $"get_{nameof(F2Store.Engine)}")
            {
                uses.Add($"{parent.Namespace}.{parent.Name}.{name}");
            }
        }

        return uses;
    }

    private static bool IsPartOfFace(EngineType type) =>
        type.Namespace switch
        {
            "F2.Storage" => type.Name != nameof(Engine),
            "F2.Storage.Hosting" => true,
            _ => false,
        };

    /// <summary>Null for a type of another assembly, and for a nested type, whose outer type is listed too.</summary>
    private static EngineType? EngineTypeOf(MetadataReader metadata, TypeReferenceHandle handle)
    {
        var type = metadata.GetTypeReference(handle);
        if (type.ResolutionScope.Kind != HandleKind.AssemblyReference)
        {
            return null;
        }

        var assembly = metadata.GetAssemblyReference((AssemblyReferenceHandle)type.ResolutionScope);
        if (metadata.GetString(assembly.Name) != EngineAssembly)
        {
            return null;
        }

        return new EngineType(metadata.GetString(type.Namespace), metadata.GetString(type.Name));
    }

    private sealed record EngineType(string Namespace, string Name);
}
