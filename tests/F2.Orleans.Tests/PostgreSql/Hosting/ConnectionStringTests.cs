using F2.Orleans.PostgreSql.Database;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>These only parse, and connect to nothing.</summary>
public class ConnectionStringTests
{
    private const string Password = "hunter2";

    [Theory]
    [InlineData("Host=db;Database=shop;Username=me;Password=hunter2", 5432, "hunter2")]
    [InlineData(" Server=db; Port=6432; Database=shop; User Id=me; Password='a;b=c';\r\n", 6432, "a;b=c")]
    [InlineData("Host=db;Database=shop;Username=me;Password=password=x", 5432, "password=x")]
    [InlineData("postgres://me:hunter2@db/shop", 5432, "hunter2")]
    [InlineData("POSTGRESQL://me:a%40b%2Fc%3A%25+é@db:6432/shop", 6432, "a@b/c:%+é")]
    [InlineData("postgres://me:a:b@db/shop", 5432, "a:b")]
    [InlineData("postgres://me@db/shop", 5432, null)]
    [InlineData("postgres://db?user=me&password=a%26b&dbname=shop&port=6432", 6432, "a&b")]
    public void Both_forms_give_the_same_settings(string text, int port, string? password)
    {
        var settings = ConnectionStrings.Parse(text);

        Assert.Equal("db", settings.Host);
        Assert.Equal(port, settings.Port);
        Assert.Equal("shop", settings.Database);
        Assert.Equal("me", settings.Username);
        Assert.Equal(password, settings.Password);
    }

    [Fact]
    public void A_URL_takes_the_parameters_that_hosted_databases_hand_out()
    {
        var settings = ConnectionStrings.Parse(
            "postgres://me:x@db/shop?sslmode=verify-full&channel_binding=require&sslrootcert=/ca.pem"
                + "&sslcert=/me.pem&sslkey=/me.key&connect_timeout=7&application_name=shop&options=-c%20a%3Db"
        );

        Assert.Equal(SslMode.VerifyFull, settings.SslMode);
        Assert.Equal(ChannelBinding.Require, settings.ChannelBinding);
        Assert.Equal("/ca.pem", settings.RootCertificate);
        Assert.Equal("/me.pem", settings.SslCertificate);
        Assert.Equal("/me.key", settings.SslKey);
        Assert.Equal(7, settings.Timeout);
        Assert.Equal("shop", settings.ApplicationName);
        Assert.Equal("-c a=b", settings.Options);
    }

    [Theory]
    [InlineData("Host=db;Username=me;Password=hunter2", "db:5432, database me")]
    [InlineData("Host=a:5432,b:5433;Database=shop;Password=hunter2", "a:5432,b:5433, database shop")]
    [InlineData("postgres://me:hunter2@[::1]:6432/shop", "[::1]:6432, database shop")]
    public void A_description_has_the_server_and_the_database(string text, string expected)
    {
        var description = ConnectionStrings.Describe(ConnectionStrings.Parse(text).ConnectionString);

        Assert.Equal($"PostgreSQL at {expected}", description);
    }

    [Theory]
    [InlineData("hunter2")]
    [InlineData("Password=hunter2")]
    [InlineData("Host=db;Pasword=hunter2")]
    [InlineData("Host=db;Password=a;hunter2")]
    [InlineData("Host=db;Password=a;hunter2=b")]
    [InlineData("Host=db;Password=a;hunter2=")]
    [InlineData("Host=db;Password='hunter2")]
    [InlineData("Host=db;Password:hunter2")]
    [InlineData("Host=db;Port=hunter2")]
    [InlineData("Host=db;Port=99999999999;Password=hunter2")]
    [InlineData("Host=db;Port=5432 Password=hunter2")]
    [InlineData("Host=db;SSL Mode=Require,Password=hunter2")]
    [InlineData("Host=db,Username=me,Password=hunter2")]
    [InlineData("Host=db;Username=me Password=hunter2")]
    [InlineData("Host=db;Username=me, Password: hunter2")]
    [InlineData("Host=db;Root Certificate=/ca.pem Password=hunter2")]
    [InlineData("Host=db;Options=-c a=b pwd=hunter2")]
    [InlineData("Host=db\nUsername=me\nPassword=hunter2")]
    [InlineData("Host=me:hunter2@db")]
    [InlineData("Host=postgres://me:hunter2@db/shop")]
    [InlineData("Host=db;Database=postgres://me:hunter2@db/shop")]
    [InlineData("\"Host=db;Password=hunter2\"")]
    [InlineData("host=db user=me password=hunter2")]
    [InlineData("jdbc:postgresql://db/shop?password=hunter2")]
    [InlineData("mysql://me:hunter2@db/shop")]
    [InlineData("me:hunter2@db/shop")]
    [InlineData("postgres://me:hunter2")]
    [InlineData("postgres://me:hunter2@")]
    [InlineData("postgres://me:12/hunter2@db/shop")]
    [InlineData("postgres://me:12?hunter2@db/shop")]
    [InlineData("postgres://me:12#hunter2@db/shop")]
    [InlineData("postgres://me:a@hunter2@db/shop")]
    [InlineData("postgres://me@db/shop&password=hunter2")]
    [InlineData("postgres://me@db/shop?sslrootcert=/ca.pem?password=hunter2")]
    [InlineData("postgres://me:hunter2@db/shop?sslmode=sometimes")]
    [InlineData("postgres://me:x@db/shop?hunter2")]
    [InlineData("postgres://me:x@db/shop?hunter2=1")]
    public void A_malformed_string_is_refused_without_being_shown(string text)
    {
        var refusal = Assert.Throws<ArgumentException>(() => ConnectionStrings.Parse(text));

        Assert.Contains("Write it as", refusal.Message);
        Assert.DoesNotContain(Password, refusal.ToString());
    }
}
