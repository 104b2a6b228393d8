#include "host/logs/readout.hpp"

#include <numeric>

#include "host/numeric/dense.hpp"

namespace dsml::engine {
namespace {

/// A state without noise counts as having this share of its typical change.
constexpr double kLeastNoiseShare = 1e-3;
/// In place of a typical change that is not known.
constexpr double kTinyChange = 1e-6;
/// An unknown cannot be solved for if the others can mimic all but this share of its squared effect.
constexpr double kLeastOwnEffect = 1e-5;
constexpr double kEffectRidge = 1e-9;
/// The later ones are for equations that are flat or not finite at 0.
constexpr std::array kStarts = {0.0, 1.0, -1.0, 0.01};
constexpr int kMostIterations = 40;
constexpr int kMostHalvings = 30;
/// In squared standard deviations, of a step that ends the solve and of one that may fail for rounding.
constexpr double kSettledGain = 1e-12;
constexpr double kRoundingGain = 1e-6;

double dot(std::span<const double> a, std::span<const double> b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

/// The squared length of `values` at `states`, in the units of a covariance's `factor`.
double weighted_square(const Matrix& factor, const std::vector<int>& states, std::span<const double> values) {
  Matrix chosen = Matrix::from_column(values).select_rows(states);
  numeric::solve_lower(factor, chosen);
  return dot(chosen.column(0), chosen.column(0));
}

}  // namespace

double ReadingError::sensor_variance() const { return dot(after, after) + dot(before, before); }

double ReadingError::covariance_with_previous(const ReadingError& previous) const {
  return -dot(before, previous.after);
}

Readout::Readout(const Plant& plant, std::vector<double> sensor_stds, std::vector<double> changes)
    : plant_(plant),
      sensor_stds_(std::move(sensor_stds)),
      changes_(std::move(changes)),
      needs_slopes_(plant.has_sensors() || !plant.problem().unknowns.empty()) {
  changes_.resize(plant.state_count());
  const double largest = std::ranges::max(changes_);
  for (double& change : changes_) {
    if (change == 0) change = largest > 0 ? largest : kTinyChange;
  }
}

std::vector<double> Readout::set_residuals(Reading& reading, std::span<const double> next) const {
  const expr::Evaluator& step = plant_.step().evaluator;
  std::vector<double> registers = step.run(reading.arguments);
  reading.residuals.assign(next.begin(), next.end());
  reading.is_finite = true;
  for (int state = 0; state < plant_.state_count(); ++state) {
    if (std::isnan(next[state])) continue;
    double& residual = reading.residuals[state];
    residual -= step.value(registers, state);
    reading.is_finite = reading.is_finite && kernels::is_tame(residual);
    if (const std::optional<double>& period = plant_.part(state).period) residual = std::remainder(residual, *period);
  }
  return registers;
}

void Readout::linearise(Reading& reading, std::span<const double> next) const {
  const std::vector<double> registers = set_residuals(reading, next);
  reading.slopes = Matrix(plant_.state_count(), static_cast<int>(reading.arguments.size()));
  for (int state = 0; state < plant_.state_count(); ++state) {
    if (!std::isfinite(reading.residuals[state])) continue;
    const std::vector<double> slopes = plant_.step().evaluator.gradient(registers, state);
    for (int argument = 0; argument < std::ssize(slopes); ++argument) {
      reading.slopes(state, argument) = kernels::is_tame(slopes[argument]) ? slopes[argument] : 0;
    }
  }
}

Readout::System Readout::system_of(const Reading& reading) const {
  System system;
  std::ranges::copy_if(reading.open, std::back_inserter(system.parts),
                       [&](int part) { return plant_.part(part).gp.has_value(); });
  for (const int state : plant_.observed_states()) {
    // A state's own g could make up any difference, so its equation says nothing of the unknowns.
    if (!plant_.part(state).gp && std::isfinite(reading.residuals[state])) system.states.push_back(state);
  }
  return system;
}

Matrix Readout::unknown_slopes(const Reading& reading, const System& system) const {
  Matrix slopes(static_cast<int>(system.states.size()), static_cast<int>(system.parts.size()));
  for (int column = 0; column < slopes.columns(); ++column) {
    for (int row = 0; row < slopes.rows(); ++row) {
      slopes(row, column) = reading.slopes(system.states[row], plant_.argument_of(system.parts[column]));
    }
  }
  return slopes;
}

std::vector<int> Readout::find_inseparable(const Reading& reading, const System& system) const {
  if (system.states.empty() || system.parts.empty()) return system.parts;
  Matrix effects = unknown_slopes(reading, system);
  Matrix overlaps(effects.columns(), effects.columns());
  for (int column = 0; column < effects.columns(); ++column) {
    for (int row = 0; row < effects.rows(); ++row) effects(row, column) /= changes_[system.states[row]];
    const double length = std::sqrt(dot(effects.column(column), effects.column(column)));
    for (double& value : effects.column(column)) value = length > 0 ? value / length : 0;
    overlaps(column, column) = kEffectRidge;
  }
  numeric::add_column_gram(1, effects, overlaps);
  if (!numeric::cholesky(overlaps)) return system.parts;
  const Matrix inverse = numeric::inverse_from_factor(overlaps);
  std::vector<int> parts;
  for (int column = 0; column < inverse.columns(); ++column) {
    if (inverse(column, column) * kLeastOwnEffect > 1) parts.push_back(system.parts[column]);
  }
  return parts;
}

Matrix Readout::noise_factor(const Reading& reading, const System& system) const {
  const auto count = static_cast<int>(system.states.size());
  Matrix causes(count, static_cast<int>(reading.arguments.size()));
  Matrix covariance(count, count);
  for (int row = 0; row < count; ++row) {
    const int state = system.states[row];
    for (int other = 0; other < plant_.state_count(); ++other) {
      causes(row, other) = reading.slopes(state, other) * sensor_stds_[other];
    }
    for (const int part : reading.open) {
      if (plant_.part(part).gp) continue;
      const int argument = plant_.argument_of(part);
      causes(row, argument) = reading.slopes(state, argument) * plant_.part(part).noise_std.value_or(0);
    }
    covariance(row, row) = std::pow(plant_.part(state).noise_std.value_or(0), 2) + std::pow(sensor_stds_[state], 2) +
                           std::pow(kLeastNoiseShare * changes_[state], 2);
  }
  numeric::add_row_gram(1, causes, covariance);
  for (int row = 0; row < count; ++row) covariance(row, row) *= 1 + kEffectRidge;
  return numeric::cholesky(covariance) ? covariance : Matrix{};
}

bool Readout::set_weights(Reading& reading, const System& system, const Matrix& factor) const {
  reading.weights = Matrix(plant_.part_count(), plant_.state_count());
  for (int state = 0; state < plant_.state_count(); ++state) reading.weights(state, state) = 1;
  if (system.parts.empty()) return true;
  if (factor.rows() == 0) return false;

  // (J' C^-1 J)^-1 J' C^-1, with C = factor factor'.
  Matrix slopes = unknown_slopes(reading, system);
  numeric::solve_lower(factor, slopes);
  Matrix information(slopes.columns(), slopes.columns());
  numeric::add_column_gram(1, slopes, information);
  if (!numeric::cholesky(information)) return false;
  numeric::solve_lower_transposed(factor, slopes);
  Matrix weights = Matrix::from_rows({slopes.data(), system.states.size() * system.parts.size()}, slopes.rows());
  numeric::solve_lower(information, weights);
  numeric::solve_lower_transposed(information, weights);

  for (int place = 0; place < weights.rows(); ++place) {
    const int part = system.parts[place];
    for (int column = 0; column < weights.columns(); ++column) {
      const int logged = system.states[column];
      reading.weights(part, logged) = weights(place, column);
      for (int state = 0; state < plant_.state_count(); ++state) {
        reading.weights(state, logged) -= reading.slopes(state, plant_.argument_of(part)) * weights(place, column);
      }
    }
  }
  return true;
}

bool Readout::solve(Reading& reading, std::span<const double> next) const {
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    linearise(reading, next);
    if (!reading.is_finite) return false;
    const System system = system_of(reading);
    if (system.parts.empty()) return set_weights(reading, system, {});
    if (iteration == 0) reading.undetermined = find_inseparable(reading, system);
    if (!reading.undetermined.empty()) return false;
    const Matrix factor = noise_factor(reading, system);
    if (!set_weights(reading, system, factor)) break;

    std::vector<double> move(reading.arguments.size());
    std::vector<double> effect(plant_.state_count());
    for (const int part : system.parts) {
      const int argument = plant_.argument_of(part);
      for (const int state : system.states) move[argument] += reading.weights(part, state) * reading.residuals[state];
      for (const int state : system.states) effect[state] += reading.slopes(state, argument) * move[argument];
    }
    const double cost = weighted_square(factor, system.states, reading.residuals);
    const double gain = weighted_square(factor, system.states, effect) / (1 + cost);
    if (gain < kSettledGain) return true;
    Reading trial{reading.arguments};
    int halvings = 0;
    for (; halvings < kMostHalvings; ++halvings) {
      for (const int part : system.parts) {
        const int argument = plant_.argument_of(part);
        trial.arguments[argument] = reading.arguments[argument] + std::ldexp(move[argument], -halvings);
      }
      set_residuals(trial, next);
      if (trial.is_finite && weighted_square(factor, system.states, trial.residuals) < cost) break;
    }
    if (halvings == kMostHalvings && gain < kRoundingGain) return true;
    if (halvings == kMostHalvings) break;
    reading.arguments = std::move(trial.arguments);
  }
  reading.undetermined = system_of(reading).parts;
  return false;
}

bool Readout::is_unseen(int part, std::span<const double> next) const {
  bool has_witness = false;
  for (int state = 0; plant_.part(part).gp && state < plant_.state_count(); ++state) {
    if (plant_.part(state).gp || !plant_.step().uses[state][plant_.argument_of(part)]) continue;
    if (!std::isnan(next[state])) return false;
    has_witness = true;
  }
  return has_witness;
}

Reading Readout::read(std::span<const double> arguments, std::span<const double> next) const {
  Reading given{{arguments.begin(), arguments.end()}};
  if (!needs_slopes_) {
    set_residuals(given, next);
    return given;
  }
  for (int part = plant_.state_count(); part < plant_.part_count(); ++part) {
    if (std::isnan(arguments[plant_.argument_of(part)]) && !is_unseen(part, next)) given.open.push_back(part);
  }
  std::vector<double> usable(next.begin(), next.end());
  for (int part = plant_.state_count(); part < plant_.part_count(); ++part) {
    const int argument = plant_.argument_of(part);
    if (!std::isnan(arguments[argument]) || std::ranges::count(given.open, part) > 0) continue;
    for (int state = 0; state < plant_.state_count(); ++state) {
      if (plant_.step().uses[state][argument]) usable[state] = NAN;
    }
  }
  next = usable;
  std::optional<Reading> failure;
  for (const double start : kStarts) {
    Reading reading = given;
    for (const int part : given.open) reading.arguments[plant_.argument_of(part)] = plant_.part(part).gp ? start : 0;
    if (solve(reading, next)) return reading;
    if (!failure || !failure->is_finite) failure = std::move(reading);
  }
  return failure.value_or(given);
}

Reading Readout::rehearse(std::vector<double> arguments) const {
  Reading reading{std::move(arguments)};
  for (int part = plant_.state_count(); part < plant_.part_count(); ++part) reading.open.push_back(part);
  const std::vector<double> registers = plant_.step().evaluator.run(reading.arguments);
  std::vector<double> next(plant_.state_count());
  for (int state = 0; state < plant_.state_count(); ++state)
    next[state] = plant_.step().evaluator.value(registers, state);
  linearise(reading, next);
  System system = system_of(reading);
  reading.undetermined = find_inseparable(reading, system);
  std::erase_if(system.parts, [&](int part) { return std::ranges::count(reading.undetermined, part) > 0; });
  set_weights(reading, system, system.parts.empty() ? Matrix{} : noise_factor(reading, system));
  return reading;
}

double Readout::value(const Reading& reading, int part) const {
  return part < plant_.state_count() ? reading.residuals[part] : reading.arguments[plant_.argument_of(part)];
}

ReadingError Readout::error(const Reading& reading, int part, std::span<const double> g_slopes) const {
  ReadingError error{std::vector<double>(plant_.state_count()), std::vector<double>(plant_.state_count())};
  if (!needs_slopes_) return error;
  const std::vector<double> weights = reading.weights.row(part);
  for (int state = 0; state < plant_.state_count(); ++state) {
    const int feature = index_of(plant_.gp(part).features, plant_.part(state).name);
    const double own_slope = feature < 0 || g_slopes.empty() ? 0 : g_slopes[feature];
    error.after[state] = weights[state] * sensor_stds_[state];
    error.before[state] = (dot(weights, reading.slopes.column(state)) + own_slope) * sensor_stds_[state];
    if (!plant_.part(state).gp) error.others += std::pow(weights[state] * plant_.part(state).noise_std.value_or(0), 2);
  }
  for (const int other : reading.open) {
    if (plant_.part(other).gp) continue;
    const double effect = dot(weights, reading.slopes.column(plant_.argument_of(other)));
    error.others += std::pow(effect * plant_.part(other).noise_std.value_or(0), 2);
  }
  return error;
}

std::vector<double> features_of(const Plant& plant, int part, std::span<const double> arguments) {
  std::vector<double> features;
  for (const std::string& name : plant.gp(part).features) {
    const int variable = index_of(plant.variables(), name);
    features.push_back(plant.wrapped(variable, arguments[variable]));
  }
  return features;
}

}  // namespace dsml::engine
