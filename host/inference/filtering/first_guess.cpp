#include "host/inference/filtering/first_guess.hpp"

#include <fmt/format.h>

#include <numeric>
#include <utility>

#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

constexpr int kMostProbedSteps = 300;
/// A sensor without noise counts as having this share of its typical change, or without logs of its state's spread.
constexpr double kExactShare = 1e-3;
constexpr double kExactShareOfSpread = 1e-7;
/// Where w starts, in sizes of its g, and how far it and a sensor's noise may go from where they start.
constexpr double kFirstNoiseShare = 0.3;
constexpr Bounds kNoiseRange{1e-5, 10};
constexpr double kSpreadOfNothingKnown = 100;
constexpr int kFewestReadings = 4;

class RootMeanSquare {
 public:
  void add(double value) {
    sum_ += kernels::is_tame(value) ? value * value : 0;
    count_ += kernels::is_tame(value) ? 1 : 0;
  }
  [[nodiscard]] double value() const { return std::sqrt(sum_ / std::max(1, count_)); }

 private:
  double sum_ = 0;
  int count_ = 0;
};

/// Of one sensor, over all logs.
struct Readings {
  Readings(const std::vector<Episode>& episodes, int sensor) {
    for (const Episode& episode : episodes) {
      double last = NAN;
      double last_change = NAN;
      for (const Episode::Instant& instant : episode.instants) {
        const double value = instant.signals[sensor];
        if (std::isnan(value)) continue;
        values.push_back(value);
        change.add(value - last);
        roughness.add((value - last - last_change) / std::sqrt(6));
        repeats += value == last ? 1 : 0;
        last_change = value - std::exchange(last, value);
      }
    }
  }

  /// The step of which all differences are multiples, if the sensor often stays on one value. Else 0.
  [[nodiscard]] double quantum() const {
    constexpr double kSlack = 0.1;
    constexpr double kOrderlyShare = 0.9;
    std::vector<double> gaps = values;
    std::ranges::sort(gaps);
    std::adjacent_difference(gaps.begin(), gaps.end(), gaps.begin());
    if (repeats < 2) return 0;
    gaps.erase(gaps.begin());
    std::erase_if(gaps, [&](double gap) { return gap <= kExactShareOfSpread * change.value(); });
    if (gaps.size() < 3) return 0;
    const double step = numeric::quantile(gaps, 0.25);
    const auto orderly = std::ranges::count_if(
        gaps, [&](double gap) { return gap > step / 2 && std::fabs(std::remainder(gap, step)) < kSlack * step; });
    return static_cast<double>(orderly) >= kOrderlyShare * static_cast<double>(gaps.size()) ? step : 0;
  }

  std::vector<double> values;
  RootMeanSquare change;
  RootMeanSquare roughness;  ///< the sensor's noise, if the state moved evenly
  int repeats = 0;
};

double centre_of(const Initial& initial) {
  return initial.law == Initial::Law::kUniform ? std::midpoint(initial.first, initial.second) : initial.first;
}

double guess_state(const Plant& plant, int state, const Readings& read) {
  const Problem& problem = plant.problem();
  const std::string& name = plant.part(state).name;
  if (!read.values.empty()) return numeric::mean(read.values);
  if (const auto given = problem.log_initial.find(name);
      given != problem.log_initial.end() && given->second.first_expression.empty()) {
    return centre_of(given->second);
  }
  return problem.tasks.empty() ? 0 : centre_of(problem.tasks[0].initial.at(name));
}

/// The equations at some of the logs' steps, without g and with the states at their readings or else their guesses.
struct Probes {
  Probes(const Plant& plant, const std::vector<Episode>& episodes, const std::vector<double>& guesses)
      : misses(plant.state_count()),
        slopes(plant.step().uses.size(), std::vector<RootMeanSquare>(plant.arguments().size())) {
    int steps = 0;
    for (const Episode& episode : episodes) steps += episode.steps();
    for (int seen = 0; const Episode& episode : episodes) {
      for (int step = 0; step < episode.steps(); ++step) {
        if (seen++ % ((steps / kMostProbedSteps) + 1) == 0)
          add(plant, episode.instants[step], episode.instants[step + 1], guesses);
      }
    }
  }

  void add(const Plant& plant, const Episode::Instant& now, const Episode::Instant& next,
           std::vector<double> arguments) {
    for (int state = 0; state < plant.state_count(); ++state) {
      if (!std::isnan(now.signals[state])) arguments[state] = now.signals[state];
    }
    arguments.insert(arguments.end(), now.signals.begin() + plant.sensor_count(), now.signals.end());
    arguments.push_back(now.time);
    arguments.resize(plant.arguments().size());
    const expr::Evaluator& step = plant.step().evaluator;
    const std::vector<double> registers = step.run(arguments);
    for (int output = 0; output < std::ssize(slopes); ++output) {
      for (int argument = 0; const double slope : step.gradient(registers, output))
        slopes[output][argument++].add(slope);
      if (output >= plant.state_count()) continue;
      const double reached =
          plant.part(output).hidden ? arguments[output] : next.signals[output] + (0 * now.signals[output]);
      misses[output].add(step.value(registers, output) - reached);
    }
  }

  std::vector<RootMeanSquare> misses;               ///< of each state's next value; for a hidden one, its move
  std::vector<std::vector<RootMeanSquare>> slopes;  ///< as StepFunction::uses
};

/// The least move of an argument that would alone explain one of some `changes`, which are of the outputs from `first`
/// on.
double move_behind(const Probes& probes, int argument, int first, const std::vector<double>& changes) {
  double least = INFINITY;
  for (int index = 0; index < std::ssize(changes); ++index) {
    const double slope = probes.slopes[first + index][argument].value();
    if (slope > 0 && changes[index] > 0) least = std::min(least, changes[index] / slope);
  }
  return std::isfinite(least) ? least : 0;
}

void guess_sensor(const Plant& plant, int sensor, const Readings& read, FirstGuess& guess) {
  FilterSettings& settings = guess.settings;
  const double floor = read.change.value() > 0
                           ? kExactShare * read.change.value()
                           : kExactShareOfSpread * settings.spreads[std::min(sensor, plant.state_count() - 1)];
  if (const std::optional<double> given = plant.sensors()[sensor].sensor_std) {
    settings.sensor_stds.push_back(*given > 0 ? *given : floor);
    return;
  }
  if (std::ssize(read.values) < kFewestReadings) {
    const int output = sensor - plant.state_count();
    throw InputError(
        plant.where((output < 0 ? plant.part_key(sensor) : fmt::format("output[{}]", output)) + ".sensor_std"),
        fmt::format("too few rows to fit the sensor of {}: {} have it", expr::quote(plant.sensors()[sensor].name),
                    read.values.size()),
        "give sensor_std as a number, or add a log to data.files");
  }
  const double quantum = read.quantum();
  const double least = std::max(floor, quantum / std::sqrt(12));
  const double start = settings.sensor_stds.emplace_back(
      2 * std::max(least, read.roughness.value() > 0 ? read.roughness.value() : read.change.value()));
  guess.open.push_back({true, sensor, {least, kNoiseRange.high * start}, quantum});
}

}  // namespace

FirstGuess::FirstGuess(const Plant& plant, const std::vector<Episode>& episodes) {
  std::vector<Readings> readings;
  std::vector<double> sensed_changes;
  for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
    sensed_changes.push_back(readings.emplace_back(episodes, sensor).change.value());
    if (sensor < plant.state_count()) settings.guesses.push_back(guess_state(plant, sensor, readings.back()));
  }
  const Probes probes(plant, episodes, settings.guesses);
  for (int state = 0; state < plant.state_count(); ++state) {
    sizes.push_back(
        std::max(probes.misses[state].value(), move_behind(probes, state, plant.state_count(), sensed_changes)));
    const Bounds bounds = plant.bounds(plant.part(state).name);
    const double spread =
        3 * std::max({readings[state].values.empty() ? std::fabs(settings.guesses[state])
                                                     : numeric::standard_deviation(readings[state].values),
                      bounds.high - bounds.low, 10 * sizes.back()});
    settings.spreads.push_back(spread > 0 ? spread : kSpreadOfNothingKnown);
  }
  const std::vector<double> changes = sizes;
  for (int part = 0; part < plant.part_count(); ++part) {
    const bool is_state = part < plant.state_count();
    if (!is_state) sizes.push_back(0);
    if (sizes[part] == 0) sizes[part] = move_behind(probes, is_state ? part : plant.argument_of(part), 0, changes);
    if (sizes[part] == 0) sizes[part] = 1;
    const bool is_open = plant.part(part).gp && !plant.part(part).noise_std;
    const double start = settings.noise_stds.emplace_back(is_open ? kFirstNoiseShare * sizes[part]
                                                                  : plant.part(part).noise_std.value_or(0));
    if (is_open) open.push_back({false, part, {kNoiseRange.low * start, kNoiseRange.high * start}});
  }

  for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) guess_sensor(plant, sensor, readings[sensor], *this);
}

}  // namespace dsml::engine
