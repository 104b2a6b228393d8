// validation.html: the scores, and each state's free run against its log.
#include <filesystem>

#include "host/report/html.hpp"
#include "host/report/markup.hpp"
#include "host/report/wording.hpp"

namespace dsml::report {
namespace {

/// The scale follows the log, so that a prediction that runs away does not flatten the picture.
Bounds range_around(const std::vector<double>& logged) {
  Bounds range{INFINITY, -INFINITY};
  for (const double value : logged) {
    if (!std::isnan(value)) range = {std::min(range.low, value), std::max(range.high, value)};
  }
  const double margin = 0.3 * (range.high - range.low);
  return {range.low - margin, range.high + margin};
}

std::string free_run_figure(const StateValidation& state) {
  const FreeRun& course = state.free_run;
  const Bounds range = range_around(course.logged);
  if (!(range.low <= range.high)) return "";
  const double width = range.high - range.low;
  const auto in_view = [&](double value) { return std::clamp(value, range.low - width, range.high + width); };
  Chart chart({"step", {0, static_cast<double>(course.logged.size())}, true}, {state.name, range}, 350);
  for (std::size_t first = 0, end = 0; first < course.lower.size(); first = ++end) {
    std::vector<double> steps;
    std::array<std::vector<double>, 2> band;
    for (; end < course.lower.size() && !std::isnan(course.lower[end]); ++end) {
      steps.push_back(static_cast<double>(end + 1));
      band[0].push_back(in_view(course.lower[end]));
      band[1].push_back(in_view(course.upper[end]));
    }
    chart.area(steps, band[0], band[1], "after");
    for (const auto& [values, style] :
         {std::pair{&course.linear, "before"}, {&course.predicted, "after"}, {&course.logged, "data"}}) {
      std::vector<XY> points;
      for (std::size_t step = first; step < end; ++step) {
        if (!std::isnan((*values)[step])) points.push_back({steps[step - first], in_view((*values)[step])});
      }
      chart.line(points, style);
      if (points.size() == 1) chart.dots(points, 2, style);
    }
  }
  return figure("Free run of " + state.name, chart);
}

}  // namespace

std::string render_html(const Validation& validation) {
  std::string title = "The model on ";
  for (const std::string& log : validation.logs) {
    title += (&log == validation.logs.data() ? "" : ", ") + std::filesystem::path(log).filename().string();
  }
  std::string html = R"(<section class="answer">)" + element("h1", title) + element("p", kValidationGuide) +
                     html_table(validation_rows(validation.states)) +
                     html_table(parameter_rows(validation.parameters)) + "</section>\n";
  for (const Doubt& doubt : validation.doubts) html += element("p", doubt_text(doubt), "warning");
  for (const std::string& warning : validation.run.warnings) html += element("p", "Warning. " + warning, "warning");
  std::string drawn;
  for (const StateValidation& state : validation.states) drawn += free_run_figure(state);
  html +=
      legend(key("data", "the log") + key("after", "the model, with its 95% band") + key("before", "a linear model")) +
      charts(drawn, "large") + hidden_paths(validation.hidden);
  for (const std::string& note : validation.run.notes) html += element("p", note, "soft");
  return page(title, html);
}

}  // namespace dsml::report
