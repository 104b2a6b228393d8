#include "host/inference/filtering/mode.hpp"

#include <fmt/format.h>

#include <numeric>
#include <utility>

#include "host/numeric/dense.hpp"
#include "kernels/filter/run_reader.hpp"

namespace dsml::engine {
namespace {

constexpr int kMostHalvings = 10;
/// Far from the mode the innovations say little of the noises, so those wait for this many steps, or this decrement.
constexpr int kHeldIterations = 5;
constexpr double kNearDecrement = 10;
/// Kinks keep the decrement from vanishing, so a search also ends after this many steps that gain less than this
/// together.
constexpr int kPatience = 4;
constexpr double kLeastGainOfSteps = 0.05;
constexpr double kLeastNoiseGain = 1e-3;
constexpr double kNoiseShift = 1e-3;
constexpr double kNoiseDamping = 0.5;
constexpr int kBlockReadings = 128;

double sum_of_squares(const Matrix& vector) {
  return numeric::simd_algebra().dot(vector.data(), vector.data(), vector.rows());
}

Matrix moved(Matrix start, double share, const Matrix& step) {
  numeric::simd_algebra().add_scaled(share, step.data(), step.rows(), start.data());
  return start;
}

}  // namespace

ModeSearch::ModeSearch(const Dataset& dataset, const LogFilter& filter, const Processes& sites,
                       const std::vector<OpenNoise>& open, const numeric::Threads& threads, LogEvidence& evidence)
    : dataset_(dataset),
      episodes_(dataset.episodes),
      filter_(filter),
      open_(open),
      threads_(threads),
      evidence_(evidence) {
  evidence.pull = Matrix(filter.size(), 1);
  mixing_ = evidence.mixing(roots_of(sites));
}

Matrix ModeSearch::in_basis(const Matrix& coordinates) const {
  Matrix mixed(coordinates.rows(), 1);
  for (int column = 0; column < coordinates.rows(); ++column) {
    numeric::simd_algebra().add_scaled(coordinates(column, 0), mixing_.column(column).data(), mixed.rows(),
                                       mixed.data());
  }
  return mixed;
}

ModeSearch::Innovations ModeSearch::read(const Matrix& coordinates, const FilterSettings& noises) const {
  Innovations found;
  const auto keep = [&](LogFilter::Place /*place*/, int /*sensor*/, const Innovation& own) {
    found.errors.push_back(own.error);
    found.variances.push_back(own.variance);
    return true;
  };
  return filter_.run(episodes_, in_basis(coordinates).column(0), noises, FilterUse::kLikelihood, {keep})
             ? Innovations{{INFINITY}, {1}}
             : found;
}

ModeSearch::Innovations ModeSearch::linearise(const Matrix& coordinates, const FilterSettings& noises) {
  const int size = filter_.size();
  const Matrix at = in_basis(coordinates);
  Innovations found;
  Matrix& information = evidence_.information = Matrix(size, size);
  evidence_.pull = Matrix(size, 1);
  Matrix block(size, kBlockReadings);
  const auto add = [&](LogFilter::Place /*place*/, int /*sensor*/, const Innovation& own) {
    const auto column = static_cast<int>(found.errors.size() % kBlockReadings);
    const double weight = 1 / std::sqrt(own.variance);
    for (int index = 0; index < size; ++index) block(index, column) = weight * own.slopes[index];
    numeric::simd_algebra().add_scaled(weight * own.error, block.column(column).data(), size, evidence_.pull.data());
    found.errors.push_back(own.error);
    found.variances.push_back(own.variance);
    if (column + 1 == kBlockReadings)
      numeric::add_row_gram(1, std::exchange(block, Matrix(size, kBlockReadings)), information);
    return true;
  };
  if (const auto place = filter_.run(episodes_, at.column(0), noises, FilterUse::kSlopes, {add})) {
    filter_.reject(episodes_, at.column(0), noises,
                   fmt::format("{}:{}", dataset_.sources[place->episode.source], (**place).line));
  }
  numeric::add_row_gram(1, block, information);
  for (int column = 0; column < size; ++column) {
    for (int row = column; row < size; ++row) information(column, row) = information(row, column);
  }
  numeric::add_product(1, information, at, evidence_.pull);
  return found;
}

/// The prior of each noise rises with it, which keeps one that the logs cannot tell from 0 at what they cannot rule
/// out.
double ModeSearch::misfit(const Innovations& found, const Matrix& coordinates, const FilterSettings& noises) const {
  double twice = sum_of_squares(coordinates);
  for (std::size_t index = 0; index < found.errors.size(); ++index) {
    twice += (found.errors[index] * found.errors[index] / found.variances[index]) +
             (freedom_ * std::log(found.variances[index]));
  }
  for (const OpenNoise& noise : open_) twice -= 2 * std::log(noise.of(noises));
  return twice / 2;
}

double ModeSearch::step_coordinates(const Matrix& step, double decrement, Matrix& coordinates,
                                    const FilterSettings& noises, Innovations& found) const {
  const double before = misfit(found, coordinates, noises);
  double share = 1;
  for (int index = 0; index < evidence_.parameters; ++index)
    share = std::min(share, kernels::kLongestScoreStep / std::fabs(step(index, 0)));
  for (int halvings = 0; halvings < kMostHalvings; ++halvings, share /= 2) {
    Matrix trial = moved(coordinates, share, step);
    Innovations there = read(trial, noises);
    const double gain = before - misfit(there, trial, noises);
    if (!(gain > -kernels::allowed_rise(decrement))) continue;
    coordinates = std::move(trial);
    found = std::move(there);
    return gain;
  }
  return 0;
}

double ModeSearch::step_noises(const Matrix& coordinates, FilterSettings& noises, Innovations& found) const {
  const auto count = static_cast<int>(open_.size());
  const auto readings = static_cast<int>(found.errors.size());
  // The slopes of each reading's error and of the logarithm of its variance, scaled so that their products are the
  // information.
  Matrix slopes(2 * readings, count);
  Matrix step(count, 1);
  threads_.for_each(count, [&](std::int64_t place, int /*worker*/) {
    const auto index = static_cast<int>(place);
    FilterSettings shifted = noises;
    open_[index].in(shifted) *= std::exp(kNoiseShift);
    const Innovations there = read(coordinates, shifted);
    if (there.errors.size() != found.errors.size()) return;
    step(index, 0) = 1;
    for (int row = 0; row < readings; ++row) {
      const double error = found.errors[row] / std::sqrt(found.variances[row]);
      const double of_error = slopes(row, index) =
          (there.errors[row] - found.errors[row]) / std::sqrt(found.variances[row]) / kNoiseShift;
      const double of_variance = std::log(there.variances[row] / found.variances[row]) / kNoiseShift;
      slopes(readings + row, index) = of_variance / std::numbers::sqrt2;
      step(index, 0) -= (error * of_error) + (of_variance * (freedom_ - (error * error)) / 2);
    }
    const auto [low, high] = open_[index].range;
    if (open_[index].of(noises) != (step(index, 0) < 0 ? low : high)) return;
    step(index, 0) = 0;
    std::ranges::fill(slopes.column(index), 0);
  });
  Matrix information(count, count);
  numeric::add_column_gram(1, slopes, information);
  for (int index = 0; index < count; ++index) information(index, index) += kNoiseDamping;
  if (!numeric::cholesky(information)) return 0;
  numeric::solve_lower(information, step);
  if (sum_of_squares(step) < kLeastNoiseGain) return 0;
  numeric::solve_lower_transposed(information, step);

  const double before = misfit(found, coordinates, noises);
  for (int halvings = 0; halvings < kMostHalvings; ++halvings) {
    FilterSettings trial = noises;
    for (int index = 0; index < count; ++index) {
      const double factor = std::clamp(std::exp(std::ldexp(step(index, 0), -halvings)), 0.5, 2.0);
      open_[index].in(trial) =
          std::clamp(factor * open_[index].of(noises), open_[index].range.low, open_[index].range.high);
    }
    Innovations there = read(coordinates, trial);
    const double gain = before - misfit(there, coordinates, trial);
    if (!(gain > 0)) continue;
    noises = std::move(trial);
    found = std::move(there);
    return gain;
  }
  return 0;
}

double ModeSearch::run(Matrix& coordinates, FilterSettings& noises, int most_iterations) {
  std::vector<double> gains;
  for (int iteration = 0;; ++iteration) {
    if (threads_.cancelled && threads_.cancelled()) throw Cancelled();
    Innovations found = linearise(coordinates, noises);
    const Normal normal = evidence_.posterior(mixing_);
    const Matrix step = moved(normal.mean, -1, coordinates);
    Matrix whitened(step.rows(), 1);
    numeric::add_product(1, normal.factor, step, whitened);
    const double decrement = sum_of_squares(whitened);
    const bool is_stuck = iteration >= kHeldIterations + kPatience &&
                          std::accumulate(gains.end() - kPatience, gains.end(), 0.0) < kLeastGainOfSteps;
    if (is_stuck || iteration == most_iterations) return decrement;

    const Matrix covariance = numeric::inverse_from_factor(normal.factor);
    double used = 0;
    for (int index = 0; index < step.rows(); ++index) used += 1 - covariance(index, index);
    freedom_ = std::max(0.1, 1 - (used / std::max<double>(1, static_cast<double>(found.errors.size()))));
    const bool is_settled = decrement < kernels::kSettledDecrement;
    double& gain = gains.emplace_back(is_settled ? 0 : step_coordinates(step, decrement, coordinates, noises, found));
    if (iteration >= kHeldIterations || decrement < kNearDecrement) gain += step_noises(coordinates, noises, found);
    if (is_settled && gain == 0) return decrement;
  }
}

}  // namespace dsml::engine
