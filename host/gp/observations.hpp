// What is known of one GP's g + w at some points.
#pragma once

#include <optional>
#include <vector>

#include "host/numeric/matrix.hpp"

namespace dsml::engine {

/// The errors of the targets besides w, such as those of sensors. A member that is empty is all zeros.
struct AddedNoise {
  std::vector<double> variances{};
  std::vector<double> links{};   ///< each row's covariance with the row before; only with `variances`
  numeric::Matrix covariance{};  ///< in place of those two, for rows that sum up many; its lower triangle

  [[nodiscard]] bool is_linked() const;
  /// To the lower triangle of a covariance.
  void add_to(numeric::Matrix& total) const;
  /// The band of the Cholesky factor of `variances` and `links`, with `others` added to its diagonal.
  [[nodiscard]] numeric::Matrix factor_with(std::span<const double> others) const;
};

struct Observations {
  numeric::Matrix points{};  ///< a column for each feature
  std::vector<double> targets{};
  std::vector<double> repeats{};  ///< how many measurements each target is the mean of; if empty, one
  AddedNoise noise{};
  /// The root mean square of g and its spread, where the targets are too noisy to tell.
  std::optional<std::pair<double, double>> sizes{};

  [[nodiscard]] double repeats_of(int row) const { return repeats.empty() ? 1 : repeats[row]; }
  [[nodiscard]] int rows() const { return points.rows(); }
  [[nodiscard]] Observations select(std::span<const int> chosen) const;
  /// Rows [first, first + count), as far as there are any.
  [[nodiscard]] Observations stretch(int first, int count) const;
  /// Adds measurements whose errors are independent, each with a variance besides w's.
  void append(const numeric::Matrix& new_points, std::span<const double> values, std::span<const double> variances);
};

}  // namespace dsml::engine
