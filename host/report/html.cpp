#include "host/report/html.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "dsml/dsml.hpp"
#include "host/numeric/statistics.hpp"
#include "host/report/markup.hpp"
#include "host/report/style.hpp"
#include "host/report/tables.hpp"
#include "host/report/wording.hpp"

namespace dsml::report {
namespace {

/// With more charts than this, each task's are folded away.
constexpr std::size_t kMostOpenCharts = 18;

std::string task_style(std::size_t task) { return fmt::format("t{}", task % kTaskColours); }

std::string answer(const Selection& selection) {
  const bool certified = selection.status == Status::kCertified;
  const std::string safety = safety_text(selection.safety, certified);
  std::string html =
      fmt::format(R"(<section class="answer {}">)", certified && selection.run.warnings.empty() ? "certified" : "") +
      element("h1", headline(selection)) + element("p", selection.reason) + element("p", next_text(selection)) +
      element("p", "Success under the model: " + estimate_text(selection.certificate, certified) + ".") +
      element("p", safety.empty() ? "" : safety + ".") +
      element("p", selection.certificate.samples > 0 ? assumption(selection.certificate.kernels) : "") +
      element("p", lowrank_caveat(selection.certificate)) +
      html_table(location_rows(selection.design, selection.without_point)) +
      element("p", refit_advice(selection), "soft") + "</section>\n";
  for (const Doubt& doubt : selection.doubts) html += element("p", doubt_text(doubt), "warning");
  for (const std::string& warning : selection.run.warnings) html += element("p", "Warning. " + warning, "warning");
  return html;
}

std::string curve_figure(const Map& map) {
  const double top = 1.1 * std::max(1.0, std::ranges::max(map.uncertainty));
  const double lane = 0.05 * top;
  Chart chart({map.names[0], map.bounds[0]},
              {"std of g / noise std", {-lane * static_cast<double>(map.paths.size() + map.runs.size() + 2), top}},
              300);
  std::vector<double> x(map.cells);
  for (int cell = 0; cell < map.cells; ++cell) {
    x[cell] = std::lerp(map.bounds[0].low, map.bounds[0].high, cell / (map.cells - 1.0));
  }
  chart.area(x, std::vector<double>(x.size()), map.uncertainty, "after");
  const auto at_height = [](std::vector<XY> points, double height) {
    for (XY& point : points) point[1] = height;
    return points;
  };
  chart.dots(at_height(map.data, -lane), 1.6, "data");
  for (std::size_t task = 0; task < map.paths.size(); ++task) {
    chart.dots(at_height(map.paths[task], -lane * (static_cast<double>(task) + 1.7)), 2, task_style(task));
  }
  for (std::size_t run = 0; run < map.runs.size(); ++run) {
    chart.dots(at_height(map.runs[run], -lane * (static_cast<double>(map.paths.size() + run) + 1.7)), 2, "point");
  }
  for (const XY& point : map.locations) chart.line({{point[0], -top}, {point[0], top / 2}}, "limit");
  chart.markers(at_height(map.locations, top / 2));
  return figure("Uncertainty before measuring; below zero, where the data and the tasks lie", chart);
}

/// Each shade is `factor` times as uncertain as the one before.
std::string map_figure(const Map& map, double factor) {
  Chart chart({map.names[0], map.bounds[0]}, {map.names[1], map.bounds[1]}, 350);
  std::vector<int> shades;
  shades.reserve(map.uncertainty.size());
  for (const double ratio : map.uncertainty) {
    shades.push_back(static_cast<int>(std::clamp(std::ceil(std::log(ratio) / std::log(factor)), 0.0, kShades - 1.0)));
  }
  chart.grid(shades, map.cells);
  chart.dots(map.data, 1.6, "data");
  for (std::size_t task = 0; task < map.paths.size(); ++task) {
    chart.line(map.paths[task], task_style(task));
    if (!map.paths[task].empty()) chart.dots({map.paths[task].back()}, 3, task_style(task));
  }
  for (const std::vector<XY>& run : map.runs) {
    chart.line(run, "limit");
    chart.dots(run, 2, "point");
  }
  chart.markers(map.locations);
  return figure(fmt::format("{} over {} and {}", map.runs.empty() ? "Locations" : "Runs", map.names[0], map.names[1]),
                chart);
}

std::string history_figure(const Selection& selection) {
  if (selection.history.empty()) return "";
  const double right = selection.history.back().n + 0.4;
  Chart chart({words_for(selection.design).measurement + std::string("s"), {-0.4, right}, true},
              {"success", {-0.03, 1.03}}, 350);
  std::vector<XY> points;
  for (const HistoryEntry& entry : selection.history) {
    const auto count = static_cast<double>(entry.n);
    points.push_back({count, entry.estimate.probability});
    chart.line({{count, entry.estimate.lower}, {count, entry.estimate.upper}}, "data");
  }
  chart.line({{-1, selection.target}, {right, selection.target}}, "limit");
  chart.line(points, "after");
  chart.dots(points, 3, "after");
  return figure(
      fmt::format("The best success found for each number of {}s, with its bounds; the target of {:.10g} is dashed",
                  words_for(selection.design).item, selection.target),
      chart);
}

std::string overview(const Problem& problem, const Selection& selection, const Figures& figures) {
  double largest = 1;
  for (const Map& map : figures.maps) largest = std::max(largest, std::ranges::max(map.uncertainty));
  const double factor = std::max(1.5, std::ceil(2 * std::pow(largest, 1.0 / kShades)) / 2);
  std::string drawn;
  for (const Map& map : figures.maps) drawn += map.names.size() == 1 ? curve_figure(map) : map_figure(map, factor);
  std::string html =
      element("h2", words_for(selection.design).overview) + charts(drawn + history_figure(selection), "large");
  if (figures.maps.empty()) return html;

  std::string keys = key("round point", words_for(selection.design).marker) + key("round data", "earlier data");
  for (std::size_t task = 0; task < problem.tasks.size(); ++task) {
    keys += key(task_style(task), problem.tasks[task].name);
  }
  html += legend(keys);
  if (figures.maps[0].names.size() == 1) return html;
  keys = "<span>Standard deviation of g before measuring, in multiples of the noise:</span>";
  for (int shade = 0; shade < kShades; ++shade) {
    keys += key(fmt::format("s{}", shade), fmt::format("{} {:.3g}", shade + 1 < kShades ? "≤" : ">",
                                                       std::pow(factor, std::min(shade, kShades - 2))));
  }
  return html + legend(keys) +
         element("p",
                 figures.maps_are_slices ? "The shading is a slice, with the other features at their median over the "
                                           "tasks. Points and paths are projected."
                                         : "",
                 "soft");
}

std::string course_figure(const Course& course, bool is_constraint) {
  if (course.after.steps.empty()) return "";
  // The scale follows the design's own band, so that runaway rollouts without it do not flatten the picture.
  const Bounds own{std::ranges::min(course.after.levels.front()), std::ranges::max(course.after.levels.back())};
  Bounds range = own;
  if (is_constraint) {
    // Nor may a slack start hide how near to the limit the rest runs.
    range = {std::min(0.0, std::max(own.low, 2.5 * numeric::quantile(course.after.levels.front(), 0.5))),
             std::max(0.0, own.high)};
  }
  const double width = range.high - range.low;
  if (!course.before.steps.empty()) {
    if (!is_constraint) {
      range.low = std::clamp(std::ranges::min(course.before.levels.front()), range.low - (width / 2), range.low);
    }
    range.high = std::clamp(std::ranges::max(course.before.levels.back()), range.high, range.high + (width / 2));
  }
  Chart chart({"step", {0, std::max(1.0, course.after.steps.back())}, true},
              {is_constraint ? "excess over the limit" : course.quantity,
               {range.low - (0.05 * width), range.high + (0.05 * width)}});
  for (const auto& [band, style] : {std::pair{&course.before, "before"}, std::pair{&course.after, "after"}}) {
    chart.area(band->steps, band->levels[0], band->levels[4], style);
    chart.area(band->steps, band->levels[1], band->levels[3], style);
    const std::vector<XY> median = pair_up(band->steps, band->levels[2]);
    chart.line(median, style);
    if (median.size() == 1) chart.line({{median[0][0], band->levels[0][0]}, {median[0][0], band->levels[4][0]}}, style);
  }
  if (is_constraint) chart.line({{0, 0}, {course.after.steps.back() + 1, 0}}, "limit");
  return figure(course.task + ": " + course.quantity, chart);
}

std::string courses(const char* title, const std::vector<Course>& list, int samples, bool are_constraints) {
  if (list.empty()) return "";
  std::string html =
      element("h2", title) +
      element("p",
              fmt::format("The median, the middle half and the 1st to 99th percentile of {} samples.{}", samples,
                          are_constraints ? " A constraint holds below the dashed line." : ""),
              "soft") +
      (list[0].before.steps.empty() ? "" : legend(key("before", "before measuring") + key("after", "after")));
  std::string drawn;
  for (std::size_t index = 0; index < list.size(); ++index) {
    drawn += course_figure(list[index], are_constraints);
    if (list.size() <= kMostOpenCharts || (index + 1 < list.size() && list[index + 1].task == list[index].task)) {
      continue;
    }
    html += fmt::format("<details{}>{}{}</details>", list[index].task == list[0].task ? " open" : "",
                        element("summary", list[index].task), charts(drawn));
    drawn.clear();
  }
  return html + charts(drawn);
}

std::string slice_figures(const std::vector<Slice>& slices, const Selection& selection) {
  if (slices.empty()) return "";
  std::string drawn;
  for (const Slice& slice : slices) {
    const Bounds range{std::min(std::ranges::min(slice.lower), std::ranges::min(slice.mean)),
                       std::max(std::ranges::max(slice.upper), std::ranges::max(slice.mean))};
    const double margin = 0.05 * (range.high - range.low);
    Chart chart({slice.feature, {slice.positions.front(), slice.positions.back()}},
                {"g", {range.low - margin, range.high + margin}});
    chart.area(slice.positions, slice.lower, slice.upper, "after");
    chart.line(pair_up(slice.positions, slice.mean), "after");
    drawn += figure(fmt::format("g of {} along {}", slice.state, slice.feature), chart);
  }
  return element("p",
                 fmt::format("Before measuring: the controller's mean of g, and the central 95% of g {}. Other "
                             "features are at their median over the tasks.",
                             selection.certificate.kernels == "plausible" ? "over the kernels that the data allows"
                                                                          : "under its one kernel"),
                 "soft") +
         charts(drawn);
}

std::string model_section(const Selection& selection, const Figures& figures) {
  std::string html =
      "<h2>The model</h2>" +
      element("p",
              "The probabilities hold under this model and are only as good as it is. Each row of data is predicted "
              "from all the others: "
              "about 95% should fall within their interval, and consecutive residuals should be uncorrelated.",
              "soft") +
      html_table(parameter_rows(selection.parameters)) + html_table(check_rows(selection.model)) +
      element("p", selection.holdout.empty() ? "" : "On the logs of data.holdout:", "soft") +
      html_table(validation_rows(selection.holdout)) + slice_figures(figures.slices, selection);
  for (const std::string& note : selection.run.notes) html += element("p", note, "soft");
  return html + R"(<details><summary>Hyperparameters, worst rows and runners-up</summary><div class="scroll">)" +
         element("pre", states_toml(selection.model)) + "</div></details>";
}

}  // namespace

std::string render_html(const Problem& problem, const Selection& selection, const Figures& figures) {
  std::string body = answer(selection) + overview(problem, selection, figures) +
                     courses("The runs against their limits", figures.run_constraints, figures.samples, true) +
                     html_table(safety_rows(selection.safety)) +
                     courses("What the runs will do", figures.run_variables, figures.samples, false) +
                     "<h2>Tasks</h2>" + html_table(task_rows(selection.certificate));
  if (selection.diagnosis) {
    body +=
        element("p", "If the controller knew g: " + estimate_text(selection.diagnosis->estimate, false) + ".", "soft");
  }
  body += courses("Constraints over time", figures.constraints, figures.samples, true) +
          courses("Trajectories", figures.variables, figures.samples, false) + model_section(selection, figures) +
          hidden_paths(selection.hidden);
  body += element("p",
                  fmt::format("{}dsml {}, seed {}, back end {}.", problem.file.empty() ? "" : problem.file + ", ",
                              version(), selection.run.seed, selection.run.backend.used),
                  "soft");
  return page(headline(selection), body);
}

}  // namespace dsml::report
