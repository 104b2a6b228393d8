#include "host/gp/process.hpp"

#include <numeric>

#include "host/numeric/dense.hpp"
#include "host/numeric/simd.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {

double summed_amplitudes(const Kernel& kernel) {
  double plain = 0;
  double gained = 0;
  for (const kernels::Term& term : kernel.terms) (term.has_gain() ? gained : plain) += term.variance;
  return plain > 0 ? plain : gained;
}

double prior_scale(const Kernel& kernel, const Matrix& points) {
  return std::sqrt(std::max(summed_amplitudes(kernel), numeric::mean(kernel.variances(points))));
}

double least_noise_variance(const Kernel& kernel, const Matrix& points) {
  return std::pow(kNoiseFloor * prior_scale(kernel, points), 2);
}

Process Process::condition(Kernel kernel, double noise_std, Observations data, const std::function<Matrix()>& gram) {
  const double floor = least_noise_variance(kernel, data.points);
  Process process{.kernel = std::move(kernel), .least_variance = floor, .data = std::move(data)};
  while (true) {
    process.noise_variance = std::max(noise_std * noise_std, process.least_variance);
    process.factor = gram ? gram() : process.kernel.among(process.data.points);
    for (int row = 0; row < process.data.rows(); ++row) {
      process.factor(row, row) +=
          std::max(process.noise_variance / process.data.repeats_of(row), process.least_variance);
    }
    process.data.noise.add_to(process.factor);
    if (numeric::cholesky(process.factor)) break;
    if (!std::isfinite(process.noise_variance)) {
      throw InputError("model", "the covariance of the data overflows", "change the units of the problem");
    }
    process.least_variance = 10 * process.noise_variance;
  }
  process.innovations = Matrix::from_column(process.data.targets);
  numeric::solve_lower(process.factor, process.innovations);
  return process;
}

Matrix Process::whiten(const Matrix& points) const {
  Matrix whitened = kernel.between(data.points, points);
  numeric::solve_lower(factor, whitened);
  return whitened;
}

Matrix Process::covariance(const Matrix& points) const {
  Matrix result = kernel.among(points);
  numeric::add_column_gram(-1, whiten(points), result);
  return result;
}

Process Process::observing(const Matrix& points, std::span<const double> noise_variances) const {
  const int old_rows = data.rows();
  const int added = points.rows();
  const Matrix whitened = whiten(points);
  Matrix remainder = kernel.among(points);
  numeric::add_column_gram(-1, whitened, remainder);
  for (int row = 0; row < added; ++row) remainder(row, row) += noise_variances[row];
  Matrix trailing = remainder;
  // Near the noise floor, rounding can leave repeated points just short of positive definite.
  for (double jitter = least_variance; !numeric::cholesky(trailing); trailing = remainder) {
    if (!std::isfinite(jitter)) {
      throw InputError("design", "the covariance of its points overflows",
                       "move them nearer to the data, or change the units");
    }
    for (int row = 0; row < added; ++row) remainder(row, row) += jitter;
    jitter *= 10;
  }

  Process extended{kernel,
                   noise_variance,
                   least_variance,
                   {data.points.stacked_on(points), data.targets},
                   Matrix(old_rows + added, old_rows + added),
                   innovations.stacked_on(Matrix(added, 1))};
  for (int column = 0; column < old_rows; ++column) {
    std::ranges::copy(factor.column(column), &extended.factor(0, column));
  }
  for (int row = 0; row < added; ++row) {
    std::ranges::copy(trailing.column(row), &extended.factor(old_rows, old_rows + row));
    double& mean = extended.data.targets.emplace_back();
    for (int column = 0; column < old_rows; ++column) {
      extended.factor(old_rows + row, column) = whitened(column, row);
      mean += whitened(column, row) * innovations(column, 0);
    }
  }
  return extended;
}

Marginals Process::predict(const Matrix& points) const {
  constexpr int kChunk = 512;
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  const std::vector<int> all = numeric::indices(points.rows());
  Marginals prediction{{}, kernel.variances(points)};
  for (int first = 0; first < points.rows(); first += kChunk) {
    const Matrix whitened =
        whiten(points.select_rows(std::span(all).subspan(first, std::min(kChunk, points.rows() - first))));
    for (int index = 0; index < whitened.columns(); ++index) {
      const double* column = whitened.column(index).data();
      prediction.mean.push_back(algebra.dot(column, innovations.data(), data.rows()));
      double& variance = prediction.variance[first + index];
      variance = std::max(0.0, variance - algebra.dot(column, column, data.rows()));
    }
  }
  return prediction;
}

std::vector<double> Process::means(const Matrix& points) const {
  const MeanFunction mean(*this);
  std::vector<double> values(points.rows());
  for (int row = 0; row < points.rows(); ++row) values[row] = mean(points.row(row));
  return values;
}

MeanFunction::MeanFunction(const Process& process) : process_(process), weights_(process.innovations) {
  if (weights_.rows() > 0) numeric::solve_lower_transposed(process.factor, weights_);
}

double MeanFunction::operator()(std::span<const double> point) const {
  if (weights_.rows() == 0) return 0;
  Matrix room(weights_.rows(), 1);
  return numeric::simd_algebra().expand(process_.kernel.view(), point.data(), process_.data.points.points(),
                                        room.rows(), room.data(), weights_.data());
}

std::vector<double> MeanFunction::slopes(std::span<const double> point) const {
  std::vector<double> sums(point.size());
  if (weights_.rows() == 0) return sums;
  Matrix room(weights_.rows(), process_.kernel.features + 1);
  numeric::simd_algebra().expand_slopes(process_.kernel.view(), point.data(), process_.data.points.points(),
                                        room.rows(), room.data(), room.rows(), weights_.data(), sums.data());
  return sums;
}

double Process::negative_log_likelihood() const {
  double total = 0.5 * data.rows() * std::log(2 * kernels::kPi);
  for (int row = 0; row < data.rows(); ++row) {
    total += std::log(factor(row, row)) + (0.5 * innovations(row, 0) * innovations(row, 0));
  }
  return total;
}

}  // namespace dsml::engine
