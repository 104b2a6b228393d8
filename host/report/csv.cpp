#include "host/report/csv.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <sstream>

#include "host/io/records.hpp"
#include "host/model/readout.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::report {
namespace {

/// Without a comma, quote or semicolon, so that it survives any spreadsheet.
constexpr std::string_view kRefitNote = "The most valuable rows come first. Refitting part-way may save the rest.";

std::vector<std::string> sorted_lines(std::string text) {
  if (const std::size_t note = text.find(kRefitNote); note != std::string::npos) text.erase(note, kRefitNote.size());
  std::vector<std::string> lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) lines.push_back(line);
  std::ranges::sort(lines);
  return lines;
}

std::string text_cell(const std::string& text) {
  // A leading apostrophe stops a spreadsheet from running the cell as a formula.
  const std::size_t first = text.find_first_not_of(" \t\r\n");
  std::string cell =
      first != std::string::npos && std::string_view("=+-@").find(text[first]) != std::string_view::npos ? "\"'" : "\"";
  for (const char letter : text) cell.append(letter == '"' ? 2 : 1, letter);
  return cell + '"';
}

/// Those that a transition from one of the settings would not determine.
std::set<int> unknowns_to_measure(const model::Plant& plant, const std::vector<std::vector<double>>& settings) {
  const model::Readout readout(plant, plant.given_sensor_stds());
  std::set<int> parts;
  for (const std::vector<double>& setting : settings) {
    for (const int part : readout.rehearse(setting).undetermined) parts.insert(part);
  }
  return parts;
}

}  // namespace

std::string locations_csv(const Design& design) {
  std::string csv = fmt::format("{}\n", fmt::join(design.features, ","));
  for (const std::vector<double>& point : design.points) csv += fmt::format("{}\n", fmt::join(point, ","));
  return csv;
}

Design most_valuable_first(const Selection& selection) {
  const std::vector<std::vector<double>>& points = selection.design.points;
  std::vector<int> order = numeric::indices(static_cast<int>(points.size()));
  if (selection.without_point.size() == order.size()) {
    std::ranges::stable_sort(order, {}, [&](int point) { return selection.without_point[point].probability; });
  }
  Design ordered{selection.design.features};
  for (const int point : order) ordered.points.push_back(points[point]);
  return ordered;
}

bool is_worksheet_of(std::string text, const model::Plant& plant, const Design& design) {
  const std::vector<std::string> lines = sorted_lines(std::move(text));
  return lines == sorted_lines(worksheet_csv(plant, design, false)) ||
         lines == sorted_lines(worksheet_csv(plant, design, true));
}

std::string worksheet_csv(const model::Plant& plant, const Design& design, bool advises_refit) {
  std::vector<std::string> headers = plant.recorded();
  // No variable can have this name.
  if (advises_refit) headers.emplace_back("dsml advice");
  for (const int state : plant.observed_states()) headers.push_back(plant.part(state).name + "_next");
  std::vector<std::vector<double>> settings;
  for (const std::vector<double>& point : design.points) {
    std::vector<double> ordered;
    for (const std::string& name : plant.coordinates())
      ordered.push_back(point.at(model::index_of(design.features, name)));
    settings.push_back(plant.setting(ordered));
  }
  for (const int part : unknowns_to_measure(plant, settings)) headers.push_back(plant.part(part).name);
  std::string csv = fmt::format("{}\n", fmt::join(headers, ","));
  for (const std::vector<double>& setting : settings) {
    std::vector<std::string> cells;
    for (const std::string& name : plant.recorded()) {
      cells.push_back(fmt::format("{}", setting[model::index_of(plant.arguments(), name)]));
    }
    if (advises_refit && &setting == settings.data()) cells.emplace_back(kRefitNote);
    cells.resize(headers.size());
    csv += fmt::format("{}\n", fmt::join(cells, ","));
  }
  return csv;
}

bool is_blank_worksheet(std::string_view text, const model::Plant& plant) {
  io::RecordReader reader(text, ',');
  io::Record header;
  if (!reader.read(header) || header.is_blank()) return !reader.read(header);
  const auto is_next = [&](std::string_view name) {
    return name.ends_with("_next") || model::index_of(plant.arguments(), std::string(name)) > plant.time_argument();
  };
  const auto first_next = std::ranges::find_if(header.cells, is_next) - header.cells.begin();
  if (first_next == 0 || !is_next(header.cells.back())) return false;
  for (io::Record row; reader.read(row);) {
    if (row.cells.size() != header.cells.size() || !std::all_of(row.cells.begin() + first_next, row.cells.end(),
                                                                [](std::string_view cell) { return cell.empty(); }))
      return false;
  }
  return true;
}

std::string rollouts_csv(const Rollouts& rollouts) {
  std::size_t constraints = 0;
  for (const TaskRollout& rollout : rollouts.rollouts) constraints = std::max(constraints, rollout.constraints.size());
  std::string csv = fmt::format("sample,task,t,succeeded,{}", fmt::join(rollouts.variables, ","));
  for (std::size_t index = 0; index < constraints; ++index) csv += fmt::format(",require[{}]", index);
  csv += '\n';
  for (const TaskRollout& rollout : rollouts.rollouts) {
    for (std::size_t step = 0; step < rollout.steps.size(); ++step) {
      csv += fmt::format("{},{},{},{}", rollout.sample, text_cell(rollout.task), step, rollout.succeeded ? 1 : 0);
      for (const double value : rollout.steps[step]) csv += std::isfinite(value) ? fmt::format(",{}", value) : ",";
      csv.append(constraints - rollout.constraints.size(), ',');
      csv += '\n';
    }
  }
  return csv;
}

}  // namespace dsml::report
