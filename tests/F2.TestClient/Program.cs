using F2.TestClient;

await FailureClient.RunAsync(gatewayPort: args[0]);
