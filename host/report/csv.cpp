#include "host/report/csv.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <sstream>

#include "host/io/cell.hpp"
#include "host/io/records.hpp"
#include "host/logs/readout.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::report {
namespace {

/// Without a comma, quote or semicolon, so that it survives any spreadsheet.
constexpr std::string_view kRefitNote = "The most valuable rows come first. Refitting part-way may save the rest.";
constexpr std::string_view kFreeMark = " is free";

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

/// Quotes it only where a reader or a spreadsheet could take it for something else.
std::string users_cell(const std::string& text) {
  const auto is_plain = [](unsigned char letter) { return std::isalnum(letter) != 0 || letter == '_'; };
  const bool is_number = io::parse_number(text, '.') && text.find_first_not_of("0123456789+-.eE") == std::string::npos;
  return is_number || std::ranges::all_of(text, is_plain) ? text : text_cell(text);
}

std::string csv_line(const std::vector<std::string>& cells) { return fmt::format("{}\n", fmt::join(cells, ",")); }

std::vector<std::string> design_cells(const Design& design, std::size_t row) {
  std::vector<std::string> cells;
  if (design.experiments) cells.push_back(users_cell((*design.experiments)[row]));
  for (const double value : design.points[row])
    cells.push_back(design.experiments && std::isnan(value) ? "" : fmt::format("{}", value));
  return cells;
}

/// No variable can have these names.
void add_advice_headers(const Design& design, bool advises_refit, std::vector<std::string>& headers) {
  for (const std::string& name : design.free) headers.push_back(name + std::string(kFreeMark));
  if (advises_refit) headers.emplace_back("dsml advice");
}

void add_advice_cells(const Design& design, bool advises_refit, std::vector<std::string>& cells) {
  cells.resize(cells.size() + design.free.size(), "yes");
  if (advises_refit) cells.emplace_back(kRefitNote);
}

/// A candidate's row may give what the equations need besides the features.
std::vector<double> setting_of(const engine::Plant& plant, const Design& design, std::size_t row) {
  std::vector<double> point;
  for (const std::string& name : plant.coordinates())
    point.push_back(design.points[row].at(index_of(design.features, name)));
  std::vector<double> setting = plant.setting(point);
  for (const std::string& name : plant.recorded()) {
    const int column = index_of(design.other_columns, name);
    if (column < 0 || index_of(plant.coordinates(), name) >= 0) continue;
    double& value = setting[index_of(plant.arguments(), name)];
    value = io::parse_number(design.other_cells[row][column], '.').value_or(value);
  }
  return setting;
}

/// Those that a transition from one of the settings would not determine.
std::set<int> unknowns_to_measure(const engine::Plant& plant, const std::vector<std::vector<double>>& settings) {
  const engine::Readout readout(plant, plant.given_sensor_stds());
  std::set<int> parts;
  for (const std::vector<double>& setting : settings) {
    for (const int part : readout.rehearse(setting).undetermined) parts.insert(part);
  }
  return parts;
}

}  // namespace

std::string locations_csv(const Design& design) {
  std::vector<std::string> headers = design.features;
  if (design.experiments) headers.insert(headers.begin(), "experiment");
  for (const std::string& name : design.other_columns) headers.push_back(users_cell(name));
  std::string csv = csv_line(headers);
  for (std::size_t row = 0; row < design.points.size(); ++row) {
    std::vector<std::string> cells = design_cells(design, row);
    for (std::size_t column = 0; column < design.other_columns.size(); ++column)
      cells.push_back(users_cell(design.other_cells[row][column]));
    csv += csv_line(cells);
  }
  return csv;
}

std::vector<int> order_by_value(const Selection& selection) {
  std::vector<int> order = numeric::indices(static_cast<int>(selection.design.points.size()));
  if (selection.without_point.size() == order.size()) {
    std::ranges::stable_sort(order, {}, [&](int point) { return selection.without_point[point].probability; });
  }
  return order;
}

Design most_valuable_first(const Selection& selection) {
  const Design& given = selection.design;
  Design ordered = given;
  const std::vector<int> order = order_by_value(selection);
  for (std::size_t place = 0; place < order.size(); ++place) {
    ordered.points[place] = given.points[order[place]];
    if (given.experiments && ordered.experiments) (*ordered.experiments)[place] = (*given.experiments)[order[place]];
    if (!given.other_columns.empty()) ordered.other_cells[place] = given.other_cells[order[place]];
  }
  return ordered;
}

bool is_worksheet_of(std::string text, const engine::Plant& plant, Design design) {
  for (const std::string& name : design.features) {
    if (text.find(fmt::format(",{}{},", name, kFreeMark)) != std::string::npos) design.free.push_back(name);
  }
  const std::vector<std::string> lines = sorted_lines(std::move(text));
  return lines == sorted_lines(worksheet_csv(plant, design, false)) ||
         lines == sorted_lines(worksheet_csv(plant, design, true));
}

std::string worksheet_csv(const engine::Plant& plant, const Design& design, bool advises_refit) {
  std::vector<std::vector<double>> settings;
  settings.reserve(design.points.size());
  for (std::size_t row = 0; row < design.points.size(); ++row) settings.push_back(setting_of(plant, design, row));
  std::vector<std::string> headers = plant.recorded();
  std::vector<std::size_t> others;
  for (std::size_t column = 0; column < design.other_columns.size(); ++column) {
    const std::string& name = design.other_columns[column];
    if (index_of(plant.recorded(), name) >= 0) continue;
    others.push_back(column);
    // The filled worksheet is read as a log, where such a column would pass for a measurement.
    const bool is_outcome = name.ends_with("_next") || index_of(plant.arguments(), name) > plant.time_argument();
    headers.push_back(users_cell(is_outcome ? name + " of the candidate" : name));
  }
  add_advice_headers(design, advises_refit, headers);
  for (const int state : plant.observed_states()) headers.push_back(plant.part(state).name + "_next");
  for (const int part : unknowns_to_measure(plant, settings)) headers.push_back(plant.part(part).name);
  std::string csv = csv_line(headers);
  for (std::size_t row = 0; row < settings.size(); ++row) {
    std::vector<std::string> cells;
    for (const std::string& name : plant.recorded()) {
      cells.push_back(fmt::format("{}", settings[row][index_of(plant.arguments(), name)]));
    }
    for (const std::size_t column : others) cells.push_back(users_cell(design.other_cells[row][column]));
    add_advice_cells(design, advises_refit && row == 0, cells);
    cells.resize(headers.size());
    csv += csv_line(cells);
  }
  return csv;
}

std::string run_sheet_csv(const Design& design, const std::vector<double>& costs, const std::vector<std::string>& plans,
                          bool advises_refit) {
  // No parameter can have a space in its name.
  std::vector<std::string> headers = {"run number", "experiment"};
  headers.insert(headers.end(), design.features.begin(), design.features.end());
  headers.insert(headers.end(), {"run cost", "plan file"});
  add_advice_headers(design, advises_refit, headers);
  std::string csv = csv_line(headers);
  for (std::size_t row = 0; row < design.points.size(); ++row) {
    std::vector<std::string> cells = design_cells(design, row);
    cells.insert(cells.begin(), std::to_string(row + 1));
    cells.insert(cells.end(), {fmt::format("{:.6g}", costs[row]), plans[row]});
    add_advice_cells(design, advises_refit && row == 0, cells);
    cells.resize(headers.size());
    csv += csv_line(cells);
  }
  return csv;
}

std::string run_plan_csv(const engine::Plant& plant, const std::vector<std::vector<double>>& steps) {
  const std::optional<double>& length = plant.problem().step;
  std::vector<std::string> headers = {"t"};
  if (length) headers.emplace_back(index_of(plant.variables(), "time") < 0 ? "time" : "elapsed time");
  headers.insert(headers.end(), plant.problem().inputs.begin(), plant.problem().inputs.end());
  // Under these names, the plan cannot be mistaken for a log.
  for (const State& state : plant.problem().states) headers.push_back(state.name + "_expected");
  std::string csv = csv_line(headers);
  for (std::size_t step = 0; step < steps.size(); ++step) {
    std::vector<double> values = steps[step];
    std::ranges::rotate(values, values.begin() + plant.state_count());
    if (length) values.insert(values.begin(), static_cast<double>(step) * *length);
    csv += fmt::format("{},{:.9g}\n", step, fmt::join(values, ","));
  }
  return csv;
}

bool is_blank_worksheet(std::string_view text, const engine::Plant& plant) {
  io::RecordReader reader(text, ',');
  io::Record header;
  if (!reader.read(header) || header.is_blank()) return !reader.read(header);
  const auto is_next = [&](std::string_view name) {
    return name.ends_with("_next") || index_of(plant.arguments(), std::string(name)) > plant.time_argument();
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
