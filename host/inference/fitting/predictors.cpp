#include "host/inference/fitting/predictors.hpp"

#include "host/numeric/dense.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

using numeric::Matrix;

/// Of each variable's own sum of squares, for variables that move together.
constexpr double kLinearRidge = 1e-9;

/// Takes each column's mean off it, and gives those.
std::vector<double> centre_columns(Matrix& matrix) {
  std::vector<double> means;
  for (int column = 0; column < matrix.columns(); ++column) {
    means.push_back(numeric::mean(matrix.column(column)));
    for (double& value : matrix.column(column)) value -= means.back();
  }
  return means;
}

}  // namespace

ModelPredictor::ModelPredictor(const Plant& plant, const Processes& processes, const std::vector<double>& sensor_stds)
    : plant_(plant), processes_(processes), sensor_stds_(sensor_stds) {
  for (const auto& process : processes) means_.emplace_back(*process);
}

std::vector<double> ModelPredictor::fill_in(std::vector<double>& arguments) const {
  std::vector<double> values(plant_.part_count());
  for (std::size_t gp = 0; gp < means_.size(); ++gp) {
    const std::vector<double> point = features_of(plant_, plant_.gp_parts()[gp], arguments);
    values[plant_.gp_parts()[gp]] = std::ranges::all_of(point, kernels::is_tame) ? means_[gp](point) : NAN;
  }
  for (int part = plant_.state_count(); part < plant_.part_count(); ++part)
    arguments[plant_.argument_of(part)] = values[part];
  return values;
}

std::vector<double> ModelPredictor::next(std::vector<double> arguments) const {
  std::vector<double> values = fill_in(arguments);
  const std::vector<double> registers = plant_.step().evaluator.run(arguments);
  values.resize(plant_.state_count());
  for (int state = 0; state < plant_.state_count(); ++state)
    values[state] += plant_.step().evaluator.value(registers, state);
  return values;
}

std::vector<Forecast> ModelPredictor::forecast(const Transitions& steps) const {
  // The variance of each part's g + w in each transition.
  Matrix spreads(steps.rows(), plant_.part_count());
  for (int part = 0; part < plant_.part_count(); ++part) {
    std::ranges::fill(spreads.column(part), std::pow(plant_.part(part).noise_std.value_or(0), 2));
  }
  for (std::size_t gp = 0; gp < processes_.size(); ++gp) {
    const int part = plant_.gp_parts()[gp];
    std::vector<double> points;
    for (int row = 0; row < steps.rows(); ++row) {
      for (const double value : features_of(plant_, part, steps.arguments(row)))
        points.push_back(kernels::is_tame(value) ? value : 0);
    }
    const Marginals found = processes_[gp]->predict(Matrix::from_rows(points, processes_[gp]->kernel.features));
    for (int row = 0; row < steps.rows(); ++row)
      spreads(row, part) = found.variance[row] + processes_[gp]->noise_variance;
  }

  const Readout readout(plant_, sensor_stds_);
  std::vector<Forecast> forecasts;
  for (int row = 0; row < steps.rows(); ++row) {
    Reading reading{{steps.arguments(row).begin(), steps.arguments(row).end()}};
    Forecast& own = forecasts.emplace_back(Forecast{next(reading.arguments), {}});
    fill_in(reading.arguments);
    readout.linearise(reading, steps.next(row));
    for (int state = 0; state < plant_.state_count(); ++state) {
      double& variance = own.variance.emplace_back(spreads(row, state) + std::pow(sensor_stds_[state], 2));
      for (int other = 0; other < plant_.part_count(); ++other) {
        variance += other < plant_.state_count()
                        ? std::pow(reading.slopes(state, other) * sensor_stds_[other], 2)
                        : std::pow(reading.slopes(state, plant_.argument_of(other)), 2) * spreads(row, other);
      }
    }
  }
  return forecasts;
}

std::optional<LinearPredictor> LinearPredictor::fit(const Plant& plant, const Transitions& steps) {
  const auto is_logged = [&](std::size_t slot) {
    return std::ranges::any_of(numeric::indices(steps.rows()),
                               [&](int row) { return !std::isnan(steps.values(row)[slot]); });
  };
  LinearPredictor linear;
  linear.state_count_ = plant.state_count();
  for (int variable = 0; variable < plant.time_argument(); ++variable) {
    const bool is_state = variable < plant.state_count();
    if (is_state && is_logged(plant.arguments().size() + variable)) linear.states_.push_back(variable);
    if (is_logged(variable)) linear.variables_.push_back(variable);
  }
  std::vector<double> causes;
  std::vector<double> effects;
  for (int row = 0; row < steps.rows(); ++row) {
    if (std::ranges::any_of(linear.variables_,
                            [&](int variable) { return std::isnan(steps.arguments(row)[variable]); }) ||
        std::ranges::any_of(linear.states_, [&](int state) { return std::isnan(steps.next(row)[state]); }))
      continue;
    for (const int variable : linear.variables_) causes.push_back(steps.arguments(row)[variable]);
    for (const int state : linear.states_) effects.push_back(steps.next(row)[state]);
  }
  Matrix inputs = Matrix::from_rows(causes, static_cast<int>(linear.variables_.size()));
  Matrix residuals = Matrix::from_rows(effects, static_cast<int>(linear.states_.size()));
  const int freedom = residuals.rows() - inputs.columns() - 1;
  if (freedom < 1 || inputs.columns() == 0) return std::nullopt;
  linear.centres_ = centre_columns(inputs);
  linear.offsets_ = centre_columns(residuals);

  Matrix normal(inputs.columns(), inputs.columns());
  numeric::add_column_gram(1, inputs, normal);
  for (int row = 0; row < normal.rows(); ++row)
    normal(row, row) = normal(row, row) > 0 ? normal(row, row) * (1 + kLinearRidge) : 1;
  if (!numeric::cholesky(normal)) return std::nullopt;
  linear.slopes_ = Matrix(inputs.columns(), residuals.columns());
  numeric::add_product(1, inputs, residuals, linear.slopes_);
  numeric::solve_lower(normal, linear.slopes_);
  numeric::solve_lower_transposed(normal, linear.slopes_);
  const Matrix by_rows = Matrix::from_rows({inputs.data(), causes.size()}, inputs.rows());
  numeric::add_product(-1, by_rows, linear.slopes_, residuals);
  linear.noise_ = Matrix(residuals.columns(), residuals.columns());
  numeric::add_product(1.0 / freedom, residuals, residuals, linear.noise_);
  return linear;
}

Forecast LinearPredictor::advance(std::span<const double> arguments, Matrix& covariance) const {
  Forecast result{std::vector<double>(state_count_, NAN), std::vector<double>(state_count_, NAN)};
  Matrix transition(state_count_, state_count_);  // transposed
  for (int place = 0; place < std::ssize(states_); ++place) {
    double& mean = result.mean[states_[place]] = offsets_[place];
    for (int row = 0; row < std::ssize(variables_); ++row) {
      mean += slopes_(row, place) * (arguments[variables_[row]] - centres_[row]);
      if (variables_[row] < state_count_) transition(variables_[row], states_[place]) = slopes_(row, place);
    }
  }
  Matrix half(state_count_, state_count_);
  numeric::add_product(1, covariance, transition, half);
  covariance = Matrix(state_count_, state_count_);
  numeric::add_product(1, transition, half, covariance);
  for (int place = 0; place < std::ssize(states_); ++place) {
    for (int other = 0; other < std::ssize(states_); ++other)
      covariance(states_[place], states_[other]) += noise_(place, other);
    result.variance[states_[place]] = covariance(states_[place], states_[place]);
  }
  return result;
}

}  // namespace dsml::engine
