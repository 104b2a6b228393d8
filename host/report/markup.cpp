#include "host/report/markup.hpp"

#include <fmt/format.h>

#include "host/report/style.hpp"

namespace dsml::report {

std::string element(const char* tag, const std::string& text, const char* style) {
  return text.empty() ? "" : fmt::format(R"(<{0} class="{1}">{2}</{0}>)", tag, style, escape_html(text));
}

std::string html_table(const Rows& rows) {
  if (rows.size() < 2) return "";
  std::string html = R"(<div class="scroll"><table>)";
  for (const std::vector<std::string>& row : rows) {
    html += "<tr>";
    for (const std::string& cell : row) {
      html += fmt::format("<{0}>{1}</{0}>", &row == rows.data() ? "th" : "td", escape_html(cell));
    }
    html += "</tr>";
  }
  return html + "</table></div>\n";
}

std::string key(const std::string& style, const std::string& label) {
  return fmt::format(R"(<span><i class="{}"></i>{}</span>)", style, escape_html(label));
}
std::string legend(const std::string& html) { return R"(<div class="legend">)" + html + "</div>"; }
std::string charts(const std::string& html, const char* style) {
  return fmt::format("<div class=\"charts {}\">{}</div>\n", style, html);
}
std::string figure(const std::string& caption, const Chart& chart) {
  return "<figure>" + element("figcaption", caption) + chart.svg(caption) + "</figure>\n";
}

std::string page(const std::string& title, const std::string& html) {
  return fmt::format(R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>dsml. {}</title><style>{}</style></head>
<body>
{}
</body></html>
)",
                     escape_html(title), kStyle, html);
}

std::string hidden_paths(const std::vector<HiddenPath>& paths) {
  std::string drawn;
  for (const HiddenPath& path : paths) {
    if (path.steps.empty()) continue;
    // A wide open start must not flatten the picture.
    const auto [low, high] = std::ranges::minmax(path.mean);
    const double margin = std::max(0.3 * (high - low), path.upper.back() - path.lower.back());
    Chart chart({"step", {0, std::max(1.0, path.steps.back())}, true}, {path.name, {low - margin, high + margin}});
    chart.area(path.steps, path.lower, path.upper, "after");
    chart.line(pair_up(path.steps, path.mean), "after");
    drawn += figure("Hidden " + path.name, chart);
  }
  if (drawn.empty()) return "";
  return "<h2>Hidden states</h2>" +
         element("p", "Along the logs, one after another: the filter's estimate and its central 95%.", "soft") +
         charts(drawn);
}

}  // namespace dsml::report
