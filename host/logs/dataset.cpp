#include "host/logs/dataset.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <utility>

#include "host/expr/names.hpp"
#include "host/logs/equation_check.hpp"
#include "host/logs/readout.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

/// A row is dropped if it magnifies the states' errors this many times more than the typical one.
constexpr double kMostMagnification = 1000;
constexpr int kRowsForEachDropped = 5;

std::string place_of(const LoggedData& data, int row) {
  const RowOrigin origin = data.transitions.origins()[row];
  return fmt::format("{}:{}", data.sources[origin.source], origin.line);
}

std::string names_of(const Plant& plant, const std::vector<int>& parts) {
  std::vector<std::string> names;
  names.reserve(parts.size());
  for (const int part : parts) {
    names.push_back((part < plant.state_count() ? "the gp of " : "") + expr::quote(plant.part(part).name));
  }
  return fmt::format("{}", fmt::join(names, " and "));
}

void require_finite(const Plant& plant, const LoggedData& data, int row, const Reading& reading) {
  const std::span<const double> next = data.transitions.next(row);
  const auto is_huge = [](double value) { return !std::isnan(value) && !kernels::is_tame(value); };
  if (reading.is_finite && std::ranges::none_of(data.transitions.values(row), is_huge)) return;
  std::vector<double> arguments(data.transitions.arguments(row).begin(), data.transitions.arguments(row).end());
  std::ranges::replace_if(arguments, [](double value) { return std::isnan(value); }, 0);
  plant.require_domains(arguments, place_of(data, row), "here");
  plant.require_domains(reading.arguments, place_of(data, row), "here");
  const int state = std::ranges::max(numeric::indices(plant.state_count()), {}, [&](int each) {
    return std::pair{!std::isnan(next[each]), !kernels::is_tame(reading.residuals[each])};
  });
  throw InputError(
      place_of(data, row),
      fmt::format("a value, or the known part of '{}', is not finite or is beyond 1e100 here", plant.part(state).name),
      "correct or remove the row, or check the expression " + expr::quote(plant.equation_source(state).text) +
          (plant.has_rates() ? "; a stiff rate needs more substeps" : ""));
}

[[noreturn]] void reject_as_inseparable(const Plant& plant, const std::string& source, std::vector<int> parts) {
  const std::string first = plant.part(parts[0]).name;
  const std::string place = plant.where(plant.part_key(parts[0]));
  for (const int state : plant.gp_parts()) {
    const auto reaches = [&](int part) {
      return part >= plant.state_count() && plant.step().uses[state][plant.argument_of(part)];
    };
    if (state < plant.state_count() && std::ranges::any_of(parts, reaches)) parts.push_back(state);
  }
  if (parts.size() == 1) {
    throw InputError(place, fmt::format("no transition of {} can be solved for {}", source, names_of(plant, parts)),
                     fmt::format("add a column {} with its value, or log steps in which it moves a state", first));
  }
  throw InputError(
      place,
      fmt::format("{} cannot separate {}: they move the logged states in the same way", source, names_of(plant, parts)),
      fmt::format("merge them into one unknown whose gp has a term for each, or add a column {} with its "
                  "value",
                  first));
}

/// How much of the states' errors gets into the unknowns.
double magnification(const Plant& plant, const Reading& reading, const std::vector<double>& changes) {
  double product = 1;
  for (const int part : reading.open) {
    double sum = 0;
    for (int state = 0; state < plant.state_count(); ++state)
      sum += std::fabs(reading.weights(part, state)) * changes[state];
    if (sum > 0) product *= sum;
  }
  return product;
}

bool is_complete_for(const Plant& plant, int part, const Readout& readout, const Reading& reading) {
  return !std::isnan(readout.value(reading, part)) &&
         std::ranges::none_of(features_of(plant, part, reading.arguments),
                              [](double value) { return std::isnan(value); });
}

void add_transition(const Transitions& all, int row, RowOrigin origin,
                    const std::vector<std::vector<bool>>& is_complete, Dataset& dataset) {
  dataset.transitions.add(all.values(row), origin);
  bool is_used = is_complete.empty();
  for (std::size_t gp = 0; gp < is_complete.size(); ++gp) {
    std::vector<int>& rows = dataset.row_of[gp];
    const bool follows = origin.follows && !rows.empty() && rows.back() >= 0;
    rows.push_back(is_complete[gp][row] ? static_cast<int>(dataset.origins[gp].size()) : -1);
    if (is_complete[gp][row]) dataset.origins[gp].push_back({origin.source, origin.line, follows});
    is_used = is_used || is_complete[gp][row];
  }
  dataset.rows += is_used ? 1 : 0;
}

/// Takes those that determine the unknowns that they show. False if the filter would make much more of them.
bool take_transitions(const Plant& plant, LoggedData& data, Dataset& dataset) {
  const Transitions& all = data.transitions;
  std::vector<std::vector<bool>> is_complete(plant.gp_parts().size());
  const std::vector<double> changes = all.typical_changes(plant);
  const Readout readout(plant, dataset.sensor_stds, changes);
  std::vector<double> magnifications;
  std::vector<std::vector<double>> solved(data.sources.size());
  std::vector<std::vector<int>> undetermined(data.sources.size());
  for (int row = 0; row < all.rows(); ++row) {
    const Reading reading = readout.read(all.arguments(row), all.next(row));
    require_finite(plant, data, row, reading);
    for (std::size_t gp = 0; gp < is_complete.size(); ++gp)
      is_complete[gp].push_back(is_complete_for(plant, plant.gp_parts()[gp], readout, reading));
    const int source = all.origins()[row].source;
    magnifications.push_back(reading.undetermined.empty() ? magnification(plant, reading, changes) : INFINITY);
    if (reading.undetermined.empty()) solved[source].push_back(magnifications.back());
    if (undetermined[source].empty()) undetermined[source] = reading.undetermined;
  }
  std::vector<double> limits;
  for (std::size_t source = 0; source < solved.size(); ++source) {
    if (solved[source].empty() && !undetermined[source].empty()) {
      if (plant.fits_filter()) return false;
      reject_as_inseparable(plant, data.sources[source], undetermined[source]);
    }
    limits.push_back(solved[source].empty() ? 0 : kMostMagnification * numeric::quantile(solved[source], 0.5));
  }

  dataset.transitions = Transitions(plant);
  dataset.origins.resize(is_complete.size());
  dataset.row_of.resize(is_complete.size());
  std::vector<int> dropped;
  for (int row = 0; row < all.rows(); ++row) {
    RowOrigin origin = all.origins()[row];
    origin.follows = origin.follows && (dropped.empty() || dropped.back() != row - 1);
    if (magnifications[row] <= limits[origin.source]) {
      add_transition(all, row, origin, is_complete, dataset);
    } else {
      dropped.push_back(row);
    }
  }
  if (plant.fits_filter() && std::ssize(dropped) * kRowsForEachDropped > all.rows()) return false;
  if (!dropped.empty()) {
    data.notes.push_back(
        fmt::format("{}: this is the first of {} row(s) dropped because they do not determine the unknowns",
                    place_of(data, dropped[0]), dropped.size()));
  }
  return true;
}

/// Sets the first rows of each GP's observations. Without `means`, g counts as flat.
void observe(const Plant& plant, const std::vector<MeanFunction>& means, Dataset& dataset) {
  const Transitions& steps = dataset.transitions;
  const Readout readout(plant, dataset.sensor_stds, steps.typical_changes(plant));
  std::vector<std::optional<ReadingError>> previous(dataset.gps.size());
  for (int step = 0; step < steps.rows(); ++step) {
    const Reading reading = readout.read(steps.arguments(step), steps.next(step));
    for (std::size_t gp = 0; gp < dataset.gps.size(); ++gp) {
      const std::optional<ReadingError> before = std::exchange(previous[gp], std::nullopt);
      const int row = dataset.row_of[gp][step];
      if (row < 0) continue;
      Observations& data = dataset.gps[gp];
      if (!data.noise.links.empty()) data.noise.links[row] = 0;
      // Under other weights a solve may fail that did not before. The row then stays as it was.
      if (!reading.undetermined.empty() || !reading.is_finite) continue;
      const int part = plant.gp_parts()[gp];
      const std::vector<double> point = features_of(plant, part, reading.arguments);
      for (int feature = 0; feature < std::ssize(point); ++feature) data.points(row, feature) = point[feature];
      data.targets[row] = readout.value(reading, part);
      const ReadingError& error = previous[gp].emplace(
          readout.error(reading, part, means.empty() ? std::vector<double>{} : means[gp].slopes(point)));
      const double variance = error.sensor_variance() + error.others;
      if (variance == 0 && data.noise.variances.empty()) continue;
      data.noise.variances.resize(data.rows());
      data.noise.links.resize(data.rows());
      data.noise.variances[row] = variance;
      if (dataset.origins[gp][row].follows && before) data.noise.links[row] = error.covariance_with_previous(*before);
    }
  }
}

Dataset load_episodes(const Plant& plant) {
  Remarks remarks{.notes = plant.notes(), .warnings = plant.warnings()};
  std::vector<Episode> episodes = read_episodes(plant, remarks);
  Dataset dataset{.sources = remarks.sources,
                  .notes = remarks.notes,
                  .warnings = remarks.warnings,
                  .sensor_stds = plant.given_sensor_stds()};
  dataset.add(plant, std::move(episodes));
  return dataset;
}

}  // namespace

void Dataset::add(const Plant& plant, std::vector<Episode> more) {
  is_filtered = true;
  for (Episode& episode : more) rows += episodes.emplace_back(std::move(episode)).steps();
  gps.clear();
  for (const int part : plant.gp_parts()) {
    gps.push_back({Matrix(rows, static_cast<int>(plant.gp(part).features.size())), std::vector(rows, 1.0)});
  }
}

std::string Dataset::where(int gp, int row) const {
  return fmt::format("{}:{}", sources[origins[gp][row].source], origins[gp][row].line);
}

Dataset load_dataset(const Plant& plant) {
  if (plant.needs_filter()) return load_episodes(plant);
  const bool fits_sensors =
      !std::ranges::all_of(plant.parts(), [](const State& part) { return part.sensor_std.has_value(); });
  LoggedData data = plant.gp_parts().empty() && !fits_sensors ? LoggedData{{}, Transitions(plant)}
                                                              : read_transitions(plant, Wanted::kForFitting);
  Dataset dataset{.notes = plant.notes(), .warnings = plant.warnings()};
  dataset.sensor_stds = guess_sensor_stds(plant, data.transitions);
  if (!take_transitions(plant, data, dataset)) return load_episodes(plant);
  dataset.sources = data.sources;
  dataset.losses = data.losses;
  dataset.notes.insert(dataset.notes.end(), data.notes.begin(), data.notes.end());
  for (const int part : plant.gp_parts()) {
    const auto rows = static_cast<int>(dataset.origins[dataset.gps.size()].size());
    dataset.gps.push_back({Matrix(rows, static_cast<int>(plant.gp(part).features.size())), std::vector<double>(rows)});
  }
  observe(plant, {}, dataset);
  if (!plant.has_sensors()) dataset.transitions = {};

  dataset.warnings.insert(dataset.warnings.end(), data.warnings.begin(), data.warnings.end());
  for (std::string& warning : check_equations(plant, dataset.sensor_stds)) {
    if (index_of(dataset.warnings, warning) < 0) dataset.warnings.push_back(std::move(warning));
  }
  return dataset;
}

void observe_again(const Plant& plant, const Processes& processes, Dataset& dataset) {
  std::vector<MeanFunction> means;
  for (const auto& process : processes) means.emplace_back(*process);
  observe(plant, means, dataset);
}

}  // namespace dsml::engine
