#include "host/design/menu.hpp"

#include <fmt/format.h>

#include <cmath>

#include "host/io/header.hpp"
#include "host/io/table.hpp"

namespace dsml::engine {
namespace {

constexpr const char* kExperimentColumn = "experiment";

/// The columns that `table` has, or with `needs_all` every one.
DesignTable read_columns(const io::Table& table, const std::vector<std::string>& names, bool needs_all) {
  DesignTable given{{}, std::vector<std::vector<double>>(table.rows()), table.notes()};
  for (const std::string& name : names) {
    if (!needs_all && !table.has(name)) continue;
    given.features.push_back(name);
    const std::vector<double> values = table.numbers(name);
    for (std::size_t row = 0; row < values.size(); ++row) {
      if (needs_all && !kernels::is_tame(values[row])) {
        throw InputError(table.where(row),
                         fmt::format("the value of {} is missing, NaN or beyond 1e100", expr::quote(name)),
                         "give every point a number for every feature");
      }
      given.points[row].push_back(values[row]);
    }
  }
  return given;
}

/// The column of `table` that is `name`, one of `wanted`, in any letter case, or -1.
int column_of(const DesignTable& table, const std::vector<std::string>& wanted, const std::string& name) {
  const auto columns = io::match_columns(table.features, wanted);
  const auto found = columns.find(name);
  return found == columns.end() ? -1 : found->second.front();
}

}  // namespace

Menu::Menu(const Plant& plant) : plant_(plant) {
  for (const Experiment& experiment : plant.problem().experiments) experiments_.push_back(experiment.task.name);
}

std::optional<double> Menu::risk() const {
  const DesignGoal goal = plant_.problem().design.value_or(DesignGoal{});
  return experiments_.empty() ? std::nullopt : std::optional(goal.risk.value_or(goal.delta));
}

std::vector<Task> Menu::tasks_of(const Design& design) const {
  std::vector<Task> tasks;
  for (const Item& run : design.runs()) {
    Task& task = tasks.emplace_back(plant_.problem().experiments[run.experiment].task);
    task.name = fmt::format("run {}: {}", tasks.size(), task.name);
  }
  return tasks;
}

Item Menu::read_run(const DesignTable& table, std::size_t row, const std::string& name,
                    const std::string& where) const {
  const std::vector<double>& values = table.points[row];
  Item run{.experiment = index_of(experiments_, name)};
  if (run.experiment < 0)
    throw InputError(where, "unknown experiment " + expr::quote(name), expr::suggest(name, experiments_));
  if (values.size() != table.features.size()) {
    throw InputError(where, fmt::format("it has {} values for {} parameters", values.size(), table.features.size()),
                     "give one for each, and NaN where the run has no such parameter");
  }
  const auto value_of = [&](const std::string& parameter) {
    const int column = column_of(table, plant_.parameters(), parameter);
    return column < 0 ? NAN : values[column];
  };
  const Experiment& experiment = plant_.problem().experiments[run.experiment];
  for (const std::string& parameter : plant_.parameters()) {
    if (std::isnan(value_of(parameter)) || experiment.parameters.contains(parameter)) continue;
    throw InputError(where, fmt::format("experiment {} has no parameter {}", expr::quote(name), expr::quote(parameter)),
                     "leave that value empty");
  }
  for (const auto& [parameter, bounds] : experiment.parameters) {
    if (kernels::is_tame(run.values.emplace_back(value_of(parameter)))) continue;
    throw InputError(where, fmt::format("the value of {} is missing, NaN or beyond 1e100", expr::quote(parameter)),
                     fmt::format("give each run of {} a number for it, such as {}", expr::quote(name), bounds.low));
  }
  return run;
}

Design Menu::read_points(const DesignTable& table) const {
  if (table.experiments && !table.points.empty()) {
    throw InputError("design", "it lists runs, where points are needed", "give a column for each feature");
  }
  Design design;
  for (const std::vector<double>& row : table.points) {
    const std::string where = fmt::format("point {}", design.size() + 1);
    if (row.size() != table.features.size()) {
      throw InputError(where, fmt::format("it has {} values for {} features", row.size(), table.features.size()),
                       "give one for each");
    }
    Item& point = design.items.emplace_back();
    for (const std::string& name : plant_.coordinates()) {
      const int column = column_of(table, plant_.coordinates(), name);
      if (column < 0) throw InputError(where, "missing feature " + expr::quote(name), "give every feature of every GP");
      if (!kernels::is_tame(point.values.emplace_back(row[column]))) {
        throw InputError(where, expr::quote(name) + " is not a finite number", "give a value");
      }
    }
  }
  return plant_.coordinates().empty() ? Design{} : design;
}

Design Menu::read(const DesignTable& table) const {
  if (experiments_.empty() && !table.points.empty() && plant_.has_hidden_states()) {
    throw InputError("design", kPointsNeedStates, "add an [[experiment]] to the problem, and give a table of its runs");
  }
  if (experiments_.empty() || table.points.empty()) return read_points(table);
  if (!table.experiments || table.experiments->size() != table.points.size()) {
    throw InputError("design", "the problem has experiments, so a design must name one for each of its runs",
                     "give a column 'experiment' and one for each parameter");
  }
  Design design;
  for (const std::string& name : *table.experiments) {
    design.items.push_back(read_run(table, design.items.size(), name, fmt::format("run {}", design.size() + 1)));
  }
  return design;
}

DesignTable Menu::tabulate_points(const Design& design) const {
  DesignTable table{plant_.coordinates()};
  for (const Item& point : design.items) table.points.push_back(point.values);
  return table;
}

DesignTable Menu::tabulate(const Design& design) const {
  if (experiments_.empty()) return tabulate_points(design);
  DesignTable table{plant_.parameters()};
  std::vector<std::string>& names = table.experiments.emplace();
  for (const Item& run : design.items) {
    names.push_back(experiments_[run.experiment]);
    std::vector<double>& row = table.points.emplace_back(table.features.size(), NAN);
    auto value = run.values.begin();
    for (const auto& entry : plant_.problem().experiments[run.experiment].parameters)
      row[index_of(table.features, entry.first)] = *value++;
  }
  return table;
}

DesignTable Menu::load_points(const std::filesystem::path& path) const {
  const io::Table table = io::Table::read(path, "design", plant_.coordinates());
  if (table.rows() == 0 && !table.notes().empty()) {
    throw InputError(table.notes()[0], "no row holds numbers", "give every point a number for every feature");
  }
  DesignTable design = read_columns(table, plant_.coordinates(), true);
  if (plant_.problem().design && !plant_.goal().candidates.empty()) {
    io::Table::Rest rest = table.rest();
    design.other_columns = std::move(rest.headers);
    design.other_cells = std::move(rest.rows);
  }
  return design;
}

DesignTable Menu::load(const std::filesystem::path& path) const {
  if (experiments_.empty()) return load_points(path);
  std::vector<std::string> wanted = plant_.parameters();
  wanted.emplace_back(kExperimentColumn);
  wanted.insert(wanted.end(), plant_.coordinates().begin(), plant_.coordinates().end());
  const io::Table table = io::Table::read(path, "design", wanted, {experiments_, {}});
  const bool names_runs = table.has(kExperimentColumn);
  // `predict` takes points whatever the problem has.
  if (!names_runs &&
      std::ranges::any_of(plant_.coordinates(), [&](const std::string& name) { return table.has(name); })) {
    return load_points(path);
  }
  if (!table.notes().empty() && table.rows() == 0) {
    throw InputError(table.notes()[0], "no row holds a run", "give each run its experiment and parameters");
  }
  const bool is_implied = experiments_.size() == 1 && !names_runs && table.rows() > 0;
  std::vector<std::string> names =
      is_implied ? std::vector(table.rows(), experiments_[0]) : table.texts(kExperimentColumn);
  const DesignTable given = read_columns(table, plant_.parameters(), false);
  Design design;
  for (std::size_t row = 0; row < names.size(); ++row) {
    // The apostrophe that keeps a name from being a formula in a spreadsheet.
    if (names[row].starts_with('\'') && index_of(experiments_, names[row]) < 0) names[row].erase(0, 1);
    design.items.push_back(read_run(given, row, names[row], table.where(row)));
  }
  DesignTable runs = tabulate(design);
  runs.notes = table.notes();
  return runs;
}

std::vector<std::string> Menu::columns() const {
  std::vector<std::string> names = tabulate({}).features;
  if (!experiments_.empty()) names.insert(names.begin(), kExperimentColumn);
  return names;
}

std::vector<double> Menu::to_numbers(const DesignTable& table) const {
  std::vector<double> numbers;
  for (std::size_t row = 0; row < table.points.size(); ++row) {
    if (table.experiments) numbers.push_back(index_of(experiments_, (*table.experiments)[row]));
    numbers.insert(numbers.end(), table.points[row].begin(), table.points[row].end());
  }
  return numbers;
}

DesignTable Menu::from_numbers(std::span<const double> numbers) const {
  DesignTable table = tabulate({});
  for (auto next = numbers.begin(); next != numbers.end(); next += std::ssize(table.features)) {
    if (table.experiments) {
      const double number = *next++;
      if (number != std::floor(number) || number < 0 || number >= static_cast<double>(experiments_.size())) {
        throw InputError("locations", "a run does not start with the number of an experiment", "count them from 0");
      }
      table.experiments->push_back(experiments_[static_cast<int>(number)]);
    }
    table.points.emplace_back(next, next + std::ssize(table.features));
  }
  return table;
}

std::size_t Menu::packed_width() const {
  std::size_t width = 0;
  for (const Experiment& experiment : plant_.problem().experiments)
    width = std::max(width, 1 + experiment.parameters.size());
  return width;
}

std::vector<double> Menu::pack(const Design& design) const {
  std::vector<double> numbers = design.points();
  for (Item run : design.runs()) {
    numbers.push_back(run.experiment);
    run.values.resize(packed_width() - 1);
    numbers.insert(numbers.end(), run.values.begin(), run.values.end());
  }
  return numbers;
}

Design Menu::unpack(std::span<const double> numbers) const {
  if (experiments_.empty()) return read_points(from_numbers(numbers));
  Design design;
  for (; !numbers.empty(); numbers = numbers.subspan(packed_width())) {
    const auto experiment = static_cast<int>(numbers[0]);
    const auto values = numbers.subspan(1, plant_.problem().experiments.at(experiment).parameters.size());
    design.items.push_back({{values.begin(), values.end()}, experiment});
  }
  return design;
}

}  // namespace dsml::engine
