namespace F2.Orleans.PostgreSql.Moving;

/// <summary>An embedded store cannot move in. The message has the cause and the cure, in whole sentences.</summary>
internal sealed class UploadRefusedException(string message) : Exception(message);
