#include "host/design/designs.hpp"

#include <fmt/format.h>

#include "host/expr/names.hpp"
#include "host/io/table.hpp"

namespace dsml {
namespace engine {
namespace {

constexpr const char* kExperimentColumn = "experiment";

void add_run(const engine::Plant& plant, const Design& design, const std::string& name,
             const std::vector<double>& values, const std::string& where, engine::Locations& locations) {
  const std::vector<std::string> names = experiment_names(plant.problem());
  const int number = index_of(names, name);
  if (number < 0) throw InputError(where, "unknown experiment " + expr::quote(name), expr::suggest(name, names));
  if (values.size() != design.features.size()) {
    throw InputError(where, fmt::format("it has {} values for {} parameters", values.size(), design.features.size()),
                     "give one for each, and NaN where the run has no such parameter");
  }
  const Experiment& experiment = plant.problem().experiments[number];
  const std::size_t end = locations.size() + plant.item_width();
  locations.push_back(number);
  for (const std::string& parameter : plant.parameters()) {
    const int column = index_of(design.features, parameter);
    if (column < 0 || std::isnan(values[column]) || experiment.parameters.contains(parameter)) continue;
    throw InputError(where, fmt::format("experiment {} has no parameter {}", expr::quote(name), expr::quote(parameter)),
                     "leave that value empty");
  }
  for (const auto& [parameter, bounds] : experiment.parameters) {
    const int column = index_of(design.features, parameter);
    if (column < 0 || !kernels::is_tame(values[column])) {
      throw InputError(where, fmt::format("the value of {} is missing, NaN or beyond 1e100", expr::quote(parameter)),
                       fmt::format("give each run of {} a number for it, such as {}", expr::quote(name), bounds.low));
    }
    locations.push_back(values[column]);
  }
  locations.resize(end);
}

Design read_points(const engine::Plant& plant, const std::filesystem::path& path) {
  const io::Table table = io::Table::read(path, "design", plant.coordinates());
  Design design{plant.coordinates(), std::vector<std::vector<double>>(table.rows()), table.notes()};
  if (table.rows() == 0 && !table.notes().empty()) {
    throw InputError(table.notes()[0], "no row holds numbers", "give every point a number for every feature");
  }
  for (const std::string& name : design.features) {
    const std::vector<double> values = table.numbers(name);
    for (std::size_t row = 0; row < values.size(); ++row) {
      if (!kernels::is_tame(values[row])) {
        throw InputError(table.where(row),
                         fmt::format("the value of {} is missing, NaN or beyond 1e100", expr::quote(name)),
                         "give every point a number for every feature");
      }
      design.points[row].push_back(values[row]);
    }
  }
  if (plant.problem().design && !plant.goal().candidates.empty()) {
    io::Table::Rest rest = table.rest();
    design.other_columns = std::move(rest.headers);
    design.other_cells = std::move(rest.rows);
  }
  return design;
}

Design read_runs(const engine::Plant& plant, const io::Table& table) {
  const std::vector<std::string> names = experiment_names(plant.problem());
  if (!table.notes().empty() && table.rows() == 0) {
    throw InputError(table.notes()[0], "no row holds a run", "give each run its experiment and parameters");
  }
  const bool is_implied = names.size() == 1 && !table.has(kExperimentColumn) && table.rows() > 0;
  std::vector<std::string> kinds = is_implied ? std::vector(table.rows(), names[0]) : table.texts(kExperimentColumn);
  Design given{{}, std::vector<std::vector<double>>(table.rows())};
  for (const std::string& parameter : plant.parameters()) {
    if (!table.has(parameter)) continue;
    given.features.push_back(parameter);
    const std::vector<double> values = table.numbers(parameter);
    for (std::size_t row = 0; row < values.size(); ++row) given.points[row].push_back(values[row]);
  }
  engine::Locations locations;
  for (std::size_t row = 0; row < kinds.size(); ++row) {
    // The apostrophe that keeps a name from being a formula in a spreadsheet.
    if (kinds[row].starts_with('\'') && index_of(names, kinds[row]) < 0) kinds[row].erase(0, 1);
    add_run(plant, given, kinds[row], given.points[row], table.where(row), locations);
  }
  Design design = to_design(plant, locations);
  design.notes = table.notes();
  return design;
}

}  // namespace

std::vector<std::string> experiment_names(const Problem& problem) {
  std::vector<std::string> names;
  names.reserve(problem.experiments.size());
  for (const Experiment& experiment : problem.experiments) names.push_back(experiment.task.name);
  return names;
}

engine::Locations to_points(const engine::Plant& plant, const Design& design) {
  if (design.experiments && !design.points.empty()) {
    throw InputError("design", "it lists runs, where points are needed", "give a column for each feature");
  }
  engine::Locations locations;
  for (std::size_t row = 0; row < design.points.size(); ++row) {
    const std::vector<double>& point = design.points[row];
    const std::string where = fmt::format("point {}", row + 1);
    if (point.size() != design.features.size()) {
      throw InputError(where, fmt::format("it has {} values for {} features", point.size(), design.features.size()),
                       "give one for each");
    }
    for (const std::string& name : plant.coordinates()) {
      const int column = index_of(design.features, name);
      if (column < 0) throw InputError(where, "missing feature " + expr::quote(name), "give every feature of every GP");
      if (!kernels::is_tame(point[column])) {
        throw InputError(where, expr::quote(name) + " is not a finite number", "give a value");
      }
      locations.push_back(point[column]);
    }
  }
  return locations;
}

Design design_of_points(const engine::Plant& plant, const engine::Locations& locations) {
  Design design{plant.coordinates(), {}};
  for (auto first = locations.begin(); first != locations.end(); first += std::ssize(design.features)) {
    design.points.emplace_back(first, first + std::ssize(design.features));
  }
  return design;
}

engine::Locations to_locations(const engine::Plant& plant, const Design& design) {
  if (!plant.has_experiments() || design.points.empty()) return to_points(plant, design);
  if (!design.experiments || design.experiments->size() != design.points.size()) {
    throw InputError("design", "the problem has experiments, so a design must name one for each of its runs",
                     "give a column 'experiment' and one for each parameter");
  }
  engine::Locations locations;
  for (std::size_t row = 0; row < design.points.size(); ++row) {
    add_run(plant, design, (*design.experiments)[row], design.points[row], fmt::format("run {}", row + 1), locations);
  }
  return locations;
}

Design to_design(const engine::Plant& plant, const engine::Locations& locations) {
  if (!plant.has_experiments()) return design_of_points(plant, locations);
  Design design{plant.parameters()};
  std::vector<std::string>& names = design.experiments.emplace();
  for (std::size_t first = 0; first < locations.size(); first += plant.item_width()) {
    const Experiment& experiment = plant.problem().experiments[static_cast<int>(locations[first])];
    names.push_back(experiment.task.name);
    std::vector<double>& row = design.points.emplace_back(design.features.size(), NAN);
    std::size_t slot = first;
    for (const auto& entry : experiment.parameters) row[index_of(design.features, entry.first)] = locations[++slot];
  }
  return design;
}

}  // namespace engine

Design load_design(const Problem& problem, const std::filesystem::path& path) {
  const engine::Plant plant(problem);
  if (!plant.has_experiments()) return engine::read_points(plant, path);
  std::vector<std::string> wanted = plant.parameters();
  wanted.emplace_back(engine::kExperimentColumn);
  wanted.insert(wanted.end(), plant.coordinates().begin(), plant.coordinates().end());
  const io::Table table = io::Table::read(path, "design", wanted, engine::experiment_names(problem));
  // `predict` takes points whatever the problem has.
  const bool has_points =
      !table.has(engine::kExperimentColumn) &&
      std::ranges::any_of(plant.coordinates(), [&](const std::string& name) { return table.has(name); });
  return has_points ? engine::read_points(plant, path) : engine::read_runs(plant, table);
}

}  // namespace dsml
