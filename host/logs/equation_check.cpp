#include "host/logs/equation_check.hpp"

#include <fmt/format.h>

#include "host/expr/names.hpp"
#include "host/logs/readout.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

/// A miss counts if it is this many times the noise, and this share of the state's change in a step.
constexpr double kFarAboveNoise = 4;
constexpr double kNotSmallShare = 0.25;
constexpr double kRoundingShare = 1e-9;
constexpr int kMostCheckedRows = 5000;

/// Sums over the transitions that have one state.
struct Misses {
  int rows = 0;
  double squares = 0;
  double allowed = 0;  ///< variance
  double sizes = 0;
};

double allowed_variance(const Plant& plant, const Reading& reading, int state, const std::vector<double>& sensor_stds) {
  double variance = std::pow(plant.part(state).noise_std.value_or(0), 2) + std::pow(sensor_stds[state], 2);
  for (int other = 0; other < reading.slopes.rows(); ++other) {
    variance += std::pow(reading.slopes(state, other) * sensor_stds[other], 2);
  }
  for (const int part : reading.open) {
    variance += std::pow(reading.slopes(state, plant.argument_of(part)) * plant.part(part).noise_std.value_or(0), 2);
  }
  return variance;
}

}  // namespace

std::vector<double> guess_sensor_stds(const Plant& plant, const Transitions& transitions) {
  std::vector<double> stds = plant.given_sensor_stds();
  const Readout readout(plant, stds);
  for (int state = 0; state < plant.state_count(); ++state) {
    if (plant.part(state).sensor_std) continue;
    // With white noise, a difference of consecutive residuals has about six times its variance.
    std::vector<double> residuals;
    std::vector<double> differences;
    double last = NAN;
    for (int row = 0; row < std::min(transitions.rows(), 20 * kMostCheckedRows); ++row) {
      Reading reading{{transitions.arguments(row).begin(), transitions.arguments(row).end()}};
      for (double& value : std::span(reading.arguments).subspan(plant.time_argument() + 1))
        value = std::isnan(value) ? 0 : value;
      readout.linearise(reading, transitions.next(row));
      const double residual = reading.residuals[state];
      if (kernels::is_tame(residual)) residuals.push_back(residual);
      if (transitions.origins()[row].follows && kernels::is_tame(residual - last))
        differences.push_back(residual - last);
      last = residual;
    }
    stds[state] = differences.size() > 2 ? numeric::standard_deviation(differences) / std::sqrt(6.0)
                                         : numeric::standard_deviation(residuals) / 2;
    if (residuals.size() > 2) continue;
    throw InputError(plant.where(plant.part_key(state) + ".sensor_std"),
                     fmt::format("too few rows to fit the sensor of {}: {} have it and all that its equation needs",
                                 expr::quote(plant.part(state).name), residuals.size()),
                     "give sensor_std as a number, or add a log to data.files");
  }
  return stds;
}

std::vector<std::string> check_equations(const Plant& plant, const std::vector<double>& sensor_stds) {
  if (std::ranges::all_of(plant.problem().states, [](const State& state) { return state.gp.has_value(); })) return {};
  LoggedData data = read_transitions(plant, Wanted::kEveryState);
  const Transitions& steps = data.transitions;
  const std::vector<double> changes = steps.typical_changes(plant);
  const Readout readout(plant, sensor_stds, changes);
  std::vector<Misses> misses(plant.state_count());
  for (const int row : numeric::Random(0, 0).choose(kMostCheckedRows, steps.rows())) {
    const Reading reading = readout.read(steps.arguments(row), steps.next(row));
    for (int state = 0; state < plant.state_count() && reading.undetermined.empty(); ++state) {
      if (plant.part(state).gp || !kernels::is_tame(reading.residuals[state])) continue;
      ++misses[state].rows;
      misses[state].squares += std::pow(reading.residuals[state], 2);
      misses[state].allowed += allowed_variance(plant, reading, state, sensor_stds);
      misses[state].sizes += std::pow(steps.next(row)[state], 2);
    }
  }
  for (int state = 0; state < plant.state_count(); ++state) {
    const auto mean_root = [&](double sum) { return std::sqrt(sum / std::max(1, misses[state].rows)); };
    const double miss = mean_root(misses[state].squares);
    const double noise = mean_root(misses[state].allowed);
    const double size = mean_root(misses[state].sizes);
    // A state that its own equation does not use has no logged change.
    const double change = changes[state] > 0 || plant.step().uses[state][state] ? changes[state] : size;
    if (miss <= std::max({kFarAboveNoise * noise, kNotSmallShare * change, kRoundingShare * size})) continue;
    data.warnings.push_back(fmt::format(
        "{}: its equation misses the logged next value by {:.3g} (rms over {} rows), where its noise allows {:.3g} and "
        "it changes by {:.3g} in a step. Try: checking the signs, units and time step in {}; or giving it a gp, a "
        "noise_std or a sensor_std.",
        plant.part(state).name, miss, misses[state].rows, noise, change,
        expr::quote(plant.equation_source(state).text)));
  }
  return std::move(data.warnings);
}

}  // namespace dsml::engine
