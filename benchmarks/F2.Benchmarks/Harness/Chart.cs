using System.Xml.Linq;

namespace F2.Benchmarks.Harness;

/// <summary>
/// A bar for each system, grouped by work. Each group has a scale of its own, since only its ratios matter.
/// </summary>
internal static class Chart
{
    private const int Width = 720;
    private const int BarsLeft = 170;
    private const int BarsWidth = 450;
    private const int Line = 20;

    private static readonly XNamespace Svg = "http://www.w3.org/2000/svg";

    public static void Save(string path, string title, List<(string Work, string System, double PerSecond)> rows)
    {
        List<XElement> elements =
        [
            Text(12, 26, $"{title}, in operations per second", "font-size:16px;font-weight:bold"),
        ];
        var y = 36;
        foreach (var work in rows.GroupBy(row => row.Work))
        {
            elements.Add(Text(12, y += Line + 6, work.Key, "font-weight:bold"));
            foreach (var (_, system, perSecond) in work)
            {
                var length = (int)(BarsWidth * perSecond / Math.Max(1, work.Max(row => row.PerSecond)));
                elements.Add(Text(BarsLeft - 8, y += Line, system, "text-anchor:end"));
                elements.Add(
                    Rectangle(
                        BarsLeft,
                        y - 13,
                        length,
                        Line - 4,
                        system.StartsWith("F2", StringComparison.Ordinal) ? "#1f6feb" : "#9aa4af"
                    )
                );
                elements.Add(Text(BarsLeft + length + 6, y, $"{perSecond:N0}", ""));
            }
        }

        var style = new XAttribute("style", "font-family:sans-serif;font-size:13px");
        new XElement(
            Svg + "svg",
            new XAttribute("width", Width),
            new XAttribute("height", y + Line),
            style,
            Rectangle(0, 0, Width, y + Line, "#fff"),
            elements
        ).Save(path);
    }

    private static XElement Text(int x, int y, string text, string style) =>
        new(Svg + "text", new XAttribute("x", x), new XAttribute("y", y), new XAttribute("style", style), text);

    private static XElement Rectangle(int x, int y, int width, int height, string fill) =>
        new(
            Svg + "rect",
            new XAttribute("x", x),
            new XAttribute("y", y),
            new XAttribute("width", width),
            new XAttribute("height", height),
            new XAttribute("fill", fill)
        );
}
