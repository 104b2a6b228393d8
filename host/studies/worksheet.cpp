#include "host/studies/worksheet.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <sstream>

#include "host/design/pricing.hpp"
#include "host/io/cell.hpp"
#include "host/io/output.hpp"
#include "host/io/records.hpp"
#include "host/io/table.hpp"
#include "host/logs/readout.hpp"
#include "host/logs/source_table.hpp"
#include "host/numeric/statistics.hpp"
#include "host/report/csv.hpp"
#include "host/report/wording.hpp"

namespace dsml::engine {
namespace {

namespace fs = std::filesystem;
using report::csv_line;
using report::design_cells;
using report::users_cell;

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

/// No variable can have these names.
void add_advice_headers(const DesignTable& design, bool advises_refit, std::vector<std::string>& headers) {
  for (const std::string& name : design.free) headers.push_back(name + std::string(kFreeMark));
  if (advises_refit) headers.emplace_back("dsml advice");
}

void add_advice_cells(const DesignTable& design, bool advises_refit, std::vector<std::string>& cells) {
  cells.resize(cells.size() + design.free.size(), "yes");
  if (advises_refit) cells.emplace_back(kRefitNote);
}

/// A candidate's row may give what the equations need besides the features.
std::vector<double> setting_of(const Plant& plant, const DesignTable& design, std::size_t row) {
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
std::set<int> unknowns_to_measure(const Plant& plant, const std::vector<std::vector<double>>& settings) {
  if (plant.needs_filter()) return {};
  const Readout readout(plant, plant.given_sensor_stds());
  std::set<int> parts;
  for (const std::vector<double>& setting : settings) {
    for (const int part : readout.rehearse(setting).undetermined) parts.insert(part);
  }
  return parts;
}

/// The design, the other values that the equations need, and empty columns for the outcome: `_next` for each state
/// that tells of a GP, and its name for an unknown that those do not determine.
std::string worksheet_csv(const Plant& plant, const DesignTable& design, bool advises_refit) {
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
    const bool is_outcome =
        io::lower_case(name).ends_with("_next") || index_of(plant.arguments(), name) > plant.time_argument();
    headers.push_back(users_cell(is_outcome ? name + " of the candidate" : name));
  }
  add_advice_headers(design, advises_refit, headers);
  const bool has_units = scales_own_names(plant.problem());
  if (has_units) headers.emplace_back(kUnitsHeader);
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
    if (has_units) cells[index_of(headers, kUnitsHeader)] = "as in the problem";
    csv += csv_line(cells);
  }
  return csv;
}

std::string run_sheet_csv(const DesignTable& design, const std::vector<double>& costs,
                          const std::vector<std::string>& plans, bool advises_refit) {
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

/// A run's nominal inputs and states.
std::string run_plan_csv(const Plant& plant, const Rollout& run) {
  const std::optional<double>& length = plant.problem().step;
  std::vector<std::string> headers = {"t"};
  if (length) headers.emplace_back(index_of(plant.variables(), "time") < 0 ? "time" : "elapsed time");
  headers.insert(headers.end(), plant.problem().inputs.begin(), plant.problem().inputs.end());
  // Under these names, the plan cannot be mistaken for a log.
  for (const State& state : plant.problem().states) headers.push_back(state.name + "_expected");
  std::string csv = csv_line(headers);
  for (int step = 0; step <= run.last_step(); ++step) {
    std::vector<double> values = run.row(step);
    values.resize(plant.variables().size());
    std::ranges::rotate(values, values.begin() + plant.state_count());
    if (length) values.insert(values.begin(), step * *length);
    csv += fmt::format("{},{:.9g}\n", step, fmt::join(values, ","));
  }
  return csv;
}

bool is_blank_worksheet(std::string_view text, const Plant& plant) {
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

/// True if `text` is a worksheet of these points, in any order, with nothing changed.
bool is_worksheet_of(std::string text, const Plant& plant, DesignTable design) {
  for (const std::string& name : design.features) {
    if (text.find(fmt::format(",{}{},", name, kFreeMark)) != std::string::npos) design.free.push_back(name);
  }
  const std::vector<std::string> lines = sorted_lines(std::move(text));
  return lines == sorted_lines(worksheet_csv(plant, design, false)) ||
         lines == sorted_lines(worksheet_csv(plant, design, true));
}

/// Empty if there is no such file, or it cannot be read as text.
std::optional<std::string> worksheet_text(const fs::path& path) {
  try {
    return io::read_text(path, io::kMaxTableBytes, "worksheet").utf8;
  } catch (const InputError&) {
    return std::nullopt;
  }
}

/// A worksheet is the one output that users type into, so anything but a blank one is theirs.
bool may_replace_worksheet(const Plant& plant, const fs::path& path) {
  std::error_code ignored;
  if (!fs::exists(path, ignored)) return true;
  const std::optional<std::string> text = worksheet_text(path);
  return text && is_blank_worksheet(*text, plant);
}

/// The first name that `is_free`. A log may be a blank worksheet that waits for its results, but no other input is.
fs::path name_sheet(const Plant& plant, const fs::path& directory,
                    const std::function<bool(const fs::path&)>& is_free) {
  Problem others = plant.problem();
  others.data.clear();
  fs::path path = directory / "worksheet.csv";
  for (int number = 2; io::is_among(path, io::files_of(others)) || !is_free(path); ++number)
    path = io::numbered(directory / "worksheet.csv", number);
  return path;
}

/// A blank worksheet may still have edits in other columns. It has none if it is just what the folder's locations give.
bool is_untouched(const Plant& plant, const std::string& text, const fs::path& directory) {
  try {
    return is_worksheet_of(text, plant,
                           Menu(plant).load(io::beside(directory / "locations.csv", io::files_of(plant.problem()))));
  } catch (const InputError&) {
    return false;
  }
}

/// Gives the worksheet, then any copy of the one that it replaces.
std::vector<fs::path> write_point_sheet(const Plant& plant, const Selection& selection, const fs::path& directory) {
  const fs::path path =
      name_sheet(plant, directory, [&](const fs::path& name) { return may_replace_worksheet(plant, name); });
  const std::string old = worksheet_text(path).value_or("");
  return io::write_file(path,
                        worksheet_csv(plant, most_valuable_first(selection), report::is_worth_refitting(selection)),
                        {is_untouched(plant, old, directory) ? old.substr(0, old.find_first_of(",\n")) : ""});
}

/// An earlier plan may have been run, and may belong with its log, so none is replaced by a different one.
fs::path write_plan(const fs::path& directory, std::size_t run, const std::string& text) {
  std::error_code ignored;
  fs::path path = directory / fmt::format("run-{}.csv", run);
  for (int number = 2; fs::exists(path, ignored) && worksheet_text(path) != text; ++number) {
    path = directory / fmt::format("run-{}-{}.csv", run, number);
  }
  return io::write_file(path, text)[0];
}

/// Gives the worksheet, then the runs' plans, then any copy of the worksheet that it replaces.
std::vector<fs::path> write_run_sheets(const Plant& plant, const Simulator* simulator, const Selection& selection,
                                       const fs::path& directory) {
  std::vector<fs::path> paths = {directory / "worksheet.csv"};
  const DesignTable design = most_valuable_first(selection);
  const Design runs = Menu(plant).read(design);
  const Pricing pricing(plant);
  std::vector<double> costs;
  std::vector<std::string> files;
  for (const Rollout& run : simulator == nullptr ? std::vector<Rollout>{} : simulator->rehearse(runs)) {
    costs.push_back(pricing.of(runs.items[costs.size()]));
    paths.push_back(write_plan(directory, costs.size(), run_plan_csv(plant, run)));
    files.push_back(paths.back().filename().string());
  }
  const std::string text = run_sheet_csv(design, costs, files, report::is_worth_refitting(selection));
  paths[0] = name_sheet(plant, directory, [&](const fs::path& name) {
    const bool is_of_runs = worksheet_text(name).value_or("").find("run number") != std::string::npos;
    return !io::is_among(name, io::files_of(plant.problem())) && (is_of_runs || may_replace_worksheet(plant, name));
  });
  const io::Paths written = io::write_file(paths[0], text);
  paths.insert(paths.end(), written.begin() + 1, written.end());
  return paths;
}

}  // namespace

std::vector<int> order_by_value(const Selection& selection) {
  std::vector<int> order = numeric::indices(static_cast<int>(selection.design.points.size()));
  if (selection.without_point.size() == order.size()) {
    std::ranges::stable_sort(order, {}, [&](int point) { return selection.without_point[point].probability; });
  }
  return order;
}

DesignTable most_valuable_first(const Selection& selection) {
  const DesignTable& given = selection.design;
  DesignTable ordered = given;
  const std::vector<int> order = order_by_value(selection);
  for (std::size_t place = 0; place < order.size(); ++place) {
    ordered.points[place] = given.points[order[place]];
    if (given.experiments && ordered.experiments) (*ordered.experiments)[place] = (*given.experiments)[order[place]];
    if (!given.other_columns.empty()) ordered.other_cells[place] = given.other_cells[order[place]];
  }
  return ordered;
}

std::vector<fs::path> write_worksheet(const Plant& plant, const Selection& selection, const Simulator* simulator,
                                      const fs::path& directory) {
  return Menu(plant).risk() ? write_run_sheets(plant, simulator, selection, directory)
                            : write_point_sheet(plant, selection, directory);
}

}  // namespace dsml::engine
