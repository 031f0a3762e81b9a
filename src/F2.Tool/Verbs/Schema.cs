using System.CommandLine;
using F2.Orleans.PostgreSql;
using F2.Orleans.PostgreSql.Schema;

namespace F2.Tool.Verbs;

internal sealed class Schema()
    : Verb(
        "schema",
        "Prints the SQL that creates or upgrades the schema of the PostgreSQL mode, for silos whose role may not.",
        "f2 schema --role shop | psql --dbname shop --set ON_ERROR_STOP=1",
        "f2 schema --schema grains > grains.sql"
    )
{
    private readonly Option<string> _schema = new("--schema")
    {
        Description = $"The name of the schema. The default is {SchemaScript.DefaultName}.",
    };
    private readonly Option<string> _role = new("--role")
    {
        Description = "The silos' role, which the script grants what it needs.",
    };

    protected override Argument<string>? DirectoryArgument => null;

    protected override IEnumerable<Option> Options => [_schema, _role];

    protected override Task<ExitCode> RunAsync(Call call)
    {
        var script = CreateScript(call.Arguments);
        if (call.IsJson)
        {
            call.Terminal.WriteJson(new { Script = script });
        }
        else
        {
            call.Terminal.Write(script);
        }

        return Task.FromResult(ExitCode.Done);
    }

    private string CreateScript(ParseResult arguments)
    {
        try
        {
            var schema = arguments.GetValue(_schema) ?? SchemaScript.DefaultName;
            return F2PostgreSqlSchema.CreateScript(schema, arguments.GetValue(_role));
        }
        catch (ArgumentException exception)
        {
            throw new ToolException(ExitCode.BadInput, exception.Message);
        }
    }
}
