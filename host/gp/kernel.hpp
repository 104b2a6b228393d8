// A covariance function on the host, and its matrices.
#pragma once

#include <string>
#include <vector>

#include "dsml/problem.hpp"
#include "host/expr/names.hpp"
#include "host/numeric/matrix.hpp"

namespace dsml::engine {

using numeric::Matrix;

using kernels::Family;

/// In the order of Family.
std::vector<std::string> family_names();
std::string name_of(Family family);
/// None for "auto".
std::optional<Family> family_of(const KernelTerm& term);

/// Such as "se(x1) + periodic(x2)".
std::string describe_kernel(const Gp& gp);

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
  /// The lower triangle of between(points, points).
  [[nodiscard]] Matrix among(const Matrix& points) const;
  [[nodiscard]] std::vector<double> variances(const Matrix& points) const;

  /// The distance along a feature over which g changes much; infinite if only linear terms see it.
  [[nodiscard]] double shortest_lengthscale(int feature) const;
};

}  // namespace dsml::engine
