using F2.Tool;

return await Cli.RunAsync(args, Terminal.OfProcess());
