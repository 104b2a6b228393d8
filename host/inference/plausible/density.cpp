#include "host/inference/plausible/density.hpp"

#include <numeric>

#include "host/numeric/dense.hpp"
#include "host/numeric/simd.hpp"

namespace dsml::engine {
namespace {

using Kind = Parameter::Kind;

/// Any derivative keeps the chains exact, since it only shapes their proposals. So one finite difference
/// serves every family.
constexpr double kDifferenceStep = 1e-4;
/// With more axes than this, one difference serves all of a term's lengthscales.
constexpr int kMostDifferencedAxes = 3;
/// Far from the mode Newton's step is no guide. It is cut to this many standard deviations, plus the
/// root of the number of variables.
constexpr double kLongestStep = 3;
/// Of an entry of a Gram matrix, and of a call however small, in operations.
constexpr double kEntryCost = 30;
constexpr double kCallCost = 1e5;

double squared_norm(std::span<const double> values) {
  return std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
}

/// The logarithm of the diagonal's product. One logarithm for all, since they are slow.
double log_diagonal(const Matrix& factor) {
  double fraction = 1;
  int exponent = 0;
  for (int row = 0; row < factor.rows(); ++row) {
    int own = 0;
    fraction = std::frexp(fraction * factor(row, row), &own);
    exponent += own;
  }
  return std::log(fraction) + (exponent * std::numbers::ln2);
}

/// Calls `visit(column, offset)` for each column of a packed lower triangle, which starts at its diagonal.
template <class Visit>
void for_each_strip(int size, const Visit& visit) {
  for (int column = 0, offset = 0; column < size; offset += size - column, ++column) visit(column, offset);
}

/// Packed, with the entries below the diagonal doubled: its product with a packed matrix is their trace.
Matrix trace_weights(const Matrix& factor) {
  const int size = factor.rows();
  const Matrix inverse = numeric::inverse_from_factor(factor);
  Matrix weights(size * (size + 1) / 2, 1);
  for_each_strip(size, [&](int column, int offset) {
    for (int row = column; row < size; ++row) weights(offset + row - column, 0) = 2 * inverse(row, column);
    weights(offset, 0) = inverse(column, column);
  });
  return weights;
}

void multiply_packed(const Matrix& packed, const Matrix& vector, double* result) {
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  const int size = vector.rows();
  for_each_strip(size, [&](int column, int offset) {
    const double* strip = packed.data() + offset;
    result[column] += algebra.dot(strip, vector.data() + column, size - column);
    algebra.add_scaled(vector(column, 0), strip + 1, size - column - 1, result + column + 1);
  });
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
  const double determinant = log_diagonal(precision);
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

Density::Density(KernelPrior prior, CondensedLog log)
    : prior_(std::move(prior)),
      log_(std::move(log)),
      differences_(data().rows() * (data().rows() + 1) / 2, data().points.columns()) {
  const Matrix& points = data().points;
  for (int feature = 0; feature < points.columns(); ++feature) {
    for_each_strip(points.rows(), [&](int column, int offset) {
      for (int row = column; row < points.rows(); ++row) {
        differences_(offset + row - column, feature) = points(row, feature) - points(column, feature);
      }
    });
  }
}

Matrix Density::gram(const kernels::Term& term) const {
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  const Matrix& points = data().points;
  const kernels::Covariance kernel{&term, 1, points.columns()};
  std::array<double, kernels::kMaxFeatures> point{};
  Matrix entries(differences_.rows(), 1);
  if (!kernels::is_affine(term.family) && !term.has_gain()) {
    algebra.covariances(kernel, point.data(), differences_.points(), entries.rows(), entries.data(), 0);
    return entries;
  }
  for_each_strip(points.rows(), [&](int column, int offset) {
    for (int axis = 0; axis < term.axes; ++axis) point[term.feature[axis]] = points(column, term.feature[axis]);
    if (term.has_gain()) point[term.times] = points(column, term.times);
    algebra.covariances(kernel, point.data(), points.points().from(column), points.rows() - column,
                        entries.data() + offset, 0);
  });
  return entries;
}

bool Density::has_same_term(const Position& a, const Position& b, int term) const {
  for (std::size_t index = 0; index < a.scores.size(); ++index) {
    if (prior_.variables()[index].belongs_to(term) && a.scores[index] != b.scores[index]) return false;
  }
  return a.families[term] == b.families[term];
}

Evaluated Density::evaluate(Position position, const Evaluated* near) const {
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  const int size = data().rows();
  Evaluated point{std::move(position)};
  point.kernel = prior_.kernel_at(point.position);
  Matrix sum(differences_.rows(), 1);
  for (int term = 0; term < prior_.term_count(); ++term) {
    const bool is_known = near != nullptr && has_same_term(point.position, near->position, term);
    point.grams.push_back(is_known ? near->grams[term] : std::make_shared<Matrix>(gram(point.kernel.terms[term])));
    algebra.add_scaled(1, point.grams.back()->data(), sum.rows(), sum.data());
  }

  // The floor on the noise is that of Process.
  double mean_variance = 0;
  for_each_strip(size, [&](int /*column*/, int offset) { mean_variance += sum(offset, 0) / size; });
  const double floor = kNoiseFloor * kNoiseFloor * std::max(summed_amplitudes(point.kernel), mean_variance);
  point.noise_variance = std::max(std::pow(prior_.noise_std_at(point.position), 2), floor);
  point.factor = Matrix(size, size);
  for_each_strip(size, [&](int column, int offset) {
    std::copy_n(sum.data() + offset, size - column, &point.factor(column, column));
    point.factor(column, column) += std::max(point.noise_variance / data().repeats_of(column), floor);
  });
  data().noise.add_to(point.factor);
  if (!numeric::cholesky(point.factor)) return point;

  point.innovations = Matrix::from_column(data().targets);
  numeric::solve_lower(point.factor, point.innovations);
  double twice = squared_norm(point.innovations.column(0)) + (log_.scatter / point.noise_variance) +
                 (log_.scatter_rows * std::log(point.noise_variance));
  twice += 2 * log_diagonal(point.factor);
  if (std::isfinite(twice)) point.log_likelihood = -twice / 2;
  return point;
}

Matrix Density::difference(const Matrix& given, kernels::Term moved) const {
  moved.variance /= kDifferenceStep;
  Matrix result = gram(moved);
  numeric::simd_algebra().add_scaled(-1 / kDifferenceStep, given.data(), given.rows(), result.data());
  return result;
}

Matrix Density::decay(const Matrix& given, const kernels::Term& term) const {
  kernels::Term stretched = term;
  std::vector<double> squared(given.rows());
  for (int axis = 0; axis < term.axes; ++axis) {
    stretched.scale[axis] /= std::exp(kDifferenceStep);
    const std::span<const double> along = differences_.column(term.feature[axis]);
    const double scale = term.scale[axis];
    for (std::size_t pair = 0; pair < along.size(); ++pair) squared[pair] += std::pow(along[pair] * scale, 2);
  }
  Matrix result = difference(given, stretched);
  // Where two points all but coincide, the difference is only rounding.
  for (int pair = 0; pair < given.rows(); ++pair) result(pair, 0) /= std::max(squared[pair], 1e-12);
  return result;
}

Matrix Density::derivative(const Evaluated& point, const Parameter& parameter, std::map<int, Matrix>& decays) const {
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  const Matrix& given = *point.grams[parameter.term];
  kernels::Term term = point.kernel.terms[parameter.term];
  if (parameter.kind == Kind::kSignal) {
    Matrix result(given.rows(), 1);
    algebra.add_scaled(2, given.data(), given.rows(), result.data());
    return result;
  }
  if (term.family == kernels::Family::kLinear) {
    term.axes = 1;
    term.feature[0] = term.feature[parameter.axis];
    term.scale[0] = term.scale[parameter.axis];
    term.centre[0] = term.centre[parameter.axis];
    term.variance *= -2;
    return gram(term);
  }
  if (parameter.kind == Kind::kLengthscale && term.axes > kMostDifferencedAxes && !term.has_periods) {
    if (!decays.contains(parameter.term)) decays.emplace(parameter.term, decay(given, term));
    Matrix result = decays.at(parameter.term);
    const std::span<const double> along = differences_.column(term.feature[parameter.axis]);
    const double scale = term.scale[parameter.axis];
    for (int pair = 0; pair < result.rows(); ++pair) result(pair, 0) *= std::pow(along[pair] * scale, 2);
    return result;
  }
  const double stretch = std::exp(kDifferenceStep);
  if (parameter.kind == Kind::kLengthscale) term.scale[parameter.axis] /= stretch;
  if (parameter.kind == Kind::kPeriod) term.frequency[parameter.axis] /= stretch;
  if (parameter.kind == Kind::kAlpha) term.alpha *= stretch;
  return difference(given, term);
}

LocalShape Density::shape_at(const Evaluated& point) const {
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  const int size = data().rows();
  const auto count = static_cast<int>(prior_.variables().size());
  const Matrix weights = trace_weights(point.factor);
  Matrix solved = point.innovations;
  numeric::solve_lower_transposed(point.factor, solved);

  Matrix pulls(size, count);  // dK a, along each score
  std::map<int, Matrix> decays;
  Matrix gradient(count, 1);
  Matrix precision(count, count);
  for (int index = 0; index < count; ++index) {
    const Variable& variable = prior_.variables()[index];
    double* pull = pulls.column(index).data();
    double trace = 0;
    precision(index, index) = 1;
    if (variable.is_noise()) {
      for_each_strip(size, [&](int row, int offset) {
        const double slope = 2 * point.noise_variance / data().repeats_of(row);
        pull[row] = slope * solved(row, 0);
        trace += slope * weights(offset, 0);
      });
      trace += 2 * (log_.scatter_rows - (log_.scatter / point.noise_variance));
      precision(index, index) += 2 * log_.scatter_rows * variable.width * variable.width;
    } else {
      const Matrix slope = derivative(point, variable.parameter, decays);
      multiply_packed(slope, solved, pull);
      trace = algebra.dot(weights.data(), slope.data(), slope.rows());
    }
    gradient(index, 0) =
        (variable.width * (algebra.dot(pull, solved.data(), size) - trace) / 2) - point.position.scores[index];
    for (double& value : pulls.column(index)) value *= variable.width;
  }
  numeric::solve_lower(point.factor, pulls);
  numeric::add_column_gram(0.5, pulls, precision);
  return solve_shape(std::move(precision), std::move(gradient));
}

double Density::evaluation_cost() const {
  return kCallCost + (std::pow(data().rows(), 3) / 2) +
         (differences_.rows() * (kEntryCost + (5.0 * prior_.term_count())));
}

double Density::shape_cost() const {
  const auto passes = static_cast<double>(prior_.variables().size()) + prior_.term_count();
  return (3 * evaluation_cost()) + (passes * differences_.rows() * kEntryCost);
}

}  // namespace dsml::engine
