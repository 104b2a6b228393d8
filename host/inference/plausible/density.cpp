#include "host/inference/plausible/density.hpp"

#include <numeric>

#include "host/numeric/dense.hpp"
#include "host/numeric/simd.hpp"

namespace dsml::engine {
namespace {

/// Far from the mode Newton's step is no guide. It is cut to this many standard deviations, plus the
/// root of the number of variables.
constexpr double kLongestStep = 3;
/// Of an entry of a Gram matrix, and of a call however small, in operations.
constexpr double kEntryCost = 30;
constexpr double kCallCost = 1e5;

double squared_norm(std::span<const double> values) {
  return std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
}

LocalShape solve_shape(Matrix precision, Matrix gradient) {
  const int size = precision.rows();
  if (!numeric::cholesky(precision) || !std::isfinite(squared_norm(gradient.column(0)))) {
    precision = Matrix(size, size);
    gradient = Matrix(size, 1);
    for (int index = 0; index < size; ++index) precision(index, index) = 1;
  }
  numeric::solve_lower(precision, gradient);
  const double excess = std::sqrt(squared_norm(gradient.column(0))) / (kLongestStep + std::sqrt(size));
  for (double& value : gradient.column(0)) value /= std::max(1.0, excess);
  numeric::solve_lower_transposed(precision, gradient);
  double determinant = 0;
  for (int index = 0; index < size; ++index) determinant += std::log(precision(index, index));
  return {{gradient.column(0).begin(), gradient.column(0).end()}, std::move(precision), determinant};
}

}  // namespace

double Evaluated::log_density() const { return log_likelihood - (squared_norm(position.scores) / 2); }

double LocalShape::log_density(const std::vector<double>& offset, double variance) const {
  double squared = 0;
  for (int column = 0; column < root.columns(); ++column) {
    const std::span<const double> entries = root.column(column).subspan(column);
    squared += std::pow(std::inner_product(entries.begin(), entries.end(), offset.begin() + column, 0.0), 2);
  }
  return log_root_determinant - (squared / variance / 2);
}

std::vector<double> LocalShape::draw_offset(double variance, numeric::Random& random) const {
  Matrix offset(root.rows(), 1);
  for (double& value : offset.column(0)) value = std::sqrt(variance) * random.normal();
  numeric::solve_lower_transposed(root, offset);
  return {offset.column(0).begin(), offset.column(0).end()};
}

bool Density::has_same_term(const Position& a, const Position& b, int term) const {
  for (std::size_t index = 0; index < a.scores.size(); ++index) {
    if (prior_.variables()[index].parameter.belongs_to(term) && a.scores[index] != b.scores[index]) return false;
  }
  return a.families[term] == b.families[term];
}

Evaluated Density::evaluate(Position position, const Evaluated* near) const {
  const int size = data().rows();
  Evaluated point{std::move(position)};
  Kernel kernel = prior_.kernel_at(point.position);
  for (int term = 0; term < prior_.term_count(); ++term) {
    const bool is_known = near != nullptr && has_same_term(point.position, near->position, term);
    const Kernel own{{kernel.terms[term]}, kernel.features};
    point.grams.push_back(is_known ? near->grams[term] : std::make_shared<Matrix>(own.among(data().points)));
  }
  const auto sum_grams = [&] {
    const numeric::SimdAlgebra algebra = numeric::simd_algebra();
    Matrix sum(size, size);
    for (int column = 0; column < size; ++column) {
      for (const auto& gram : point.grams)
        algebra.add_scaled(1, &gram->column(column)[column], size - column, &sum(column, column));
    }
    return sum;
  };
  try {
    point.process = Process::condition(std::move(kernel), prior_.noise_std_at(point.position), data(), sum_grams);
  } catch (const InputError&) {
    return point;  // It overflows, so far out in the prior that no chain should go there.
  }
  const double noise = point.process.noise_variance;
  const double misfit =
      point.process.negative_log_likelihood() + (((log_.scatter / noise) + (log_.scatter_rows * std::log(noise))) / 2);
  if (std::isfinite(misfit)) point.log_likelihood = -misfit;
  return point;
}

LocalShape Density::shape_at(const Evaluated& point) const {
  std::vector<Hyperparameter> parameters;
  std::ranges::transform(prior_.variables(), std::back_inserter(parameters), &Variable::parameter);
  auto [slopes, pulls] = likelihood_slopes(point.process, parameters, true);
  Matrix gradient(pulls.columns(), 1);
  Matrix precision(pulls.columns(), pulls.columns());
  for (int index = 0; index < pulls.columns(); ++index) {
    const Variable& variable = prior_.variables()[index];
    precision(index, index) = 1;
    if (variable.is_noise()) {
      slopes[index] += log_.scatter_rows - (log_.scatter / point.process.noise_variance);
      precision(index, index) += 2 * log_.scatter_rows * variable.width * variable.width;
    }
    gradient(index, 0) = -(variable.width * slopes[index]) - point.position.scores[index];
    for (double& value : pulls.column(index)) value *= variable.width;
  }
  numeric::solve_lower(point.process.factor, pulls);
  numeric::add_column_gram(0.5, pulls, precision);
  return solve_shape(std::move(precision), std::move(gradient));
}

double Density::evaluation_cost() const {
  return kCallCost + (std::pow(data().rows(), 3) / 2) + (pairs() * (kEntryCost + (5.0 * prior_.term_count())));
}

double Density::shape_cost() const {
  const auto passes = static_cast<double>(prior_.variables().size()) + prior_.term_count();
  return (3 * evaluation_cost()) + (passes * pairs() * kEntryCost);
}

}  // namespace dsml::engine
