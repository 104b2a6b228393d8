// A covariance function on the host, and its matrices.
#pragma once

#include <string>
#include <vector>

#include "dsml/problem.hpp"
#include "host/expr/names.hpp"
#include "host/numeric/matrix.hpp"

namespace dsml::engine {

using numeric::Matrix;

/// In the order of kernels::Family.
std::vector<std::string> family_names();
/// The one of those that a problem's `kernel` stands for, or "auto".
std::string family_name(const std::string& kernel);

/// Those of `features` that are not angles, and so may have a linear term.
std::vector<std::string> without_angles(const Gp& gp, std::vector<std::string> features);

struct Kernel {
  std::vector<kernels::Term> terms{};
  int features = 0;

  /// Sizes that `gp` leaves out are 1, and "auto" is SE.
  static Kernel from(const Gp& gp);

  [[nodiscard]] kernels::Covariance view() const { return {terms.data(), static_cast<int>(terms.size()), features}; }

  /// Entry (i, j) is k(row i of `a`, row j of `b`).
  [[nodiscard]] Matrix between(const Matrix& a, const Matrix& b) const;
  /// The lower triangle of between(points, points) + noise_variance * I.
  [[nodiscard]] Matrix among(const Matrix& points, double noise_variance) const;
  [[nodiscard]] std::vector<double> variances(const Matrix& points) const;

  /// The distance along a feature over which g changes much; infinite if only linear terms see it.
  [[nodiscard]] double shortest_lengthscale(int feature) const;
};

}  // namespace dsml::engine
