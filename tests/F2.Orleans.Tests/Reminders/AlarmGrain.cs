using System.Collections.Concurrent;

namespace F2.Orleans.Tests.Reminders;

public interface IAlarmGrain : IGrainWithStringKey
{
    Task Start(string name);

    Task Cancel(string name);

    Task<string[]> List();
}

/// <summary>Tells its ticks to a set that the test has registered, so that nobody need call it to see them.</summary>
public sealed class AlarmGrain(ConcurrentDictionary<string, bool> ticks) : Grain, IAlarmGrain, IRemindable
{
    public static readonly TimeSpan Period = TimeSpan.FromMilliseconds(100);

    public Task Start(string name) => this.RegisterOrUpdateReminder(name, Period, Period);

    public async Task Cancel(string name) => await this.UnregisterReminder((await this.GetReminder(name))!);

    public async Task<string[]> List() => [.. (await this.GetReminders()).Select(reminder => reminder.ReminderName)];

    public Task ReceiveReminder(string reminderName, TickStatus status)
    {
        ticks[reminderName] = true;
        return Task.CompletedTask;
    }
}
