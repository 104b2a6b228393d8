#include "host/gp/kernel.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <limits>

#include "host/numeric/simd.hpp"

namespace dsml::engine {

std::vector<std::string> family_names() {
  return {"se", "matern32", "matern52", "rq", "periodic", "linear", "constant"};
}

std::string name_of(Family family) { return family_names()[static_cast<int>(family)]; }

std::optional<Family> family_of(const KernelTerm& term) {
  const int index = term.kernel == "rbf" ? 0 : index_of(family_names(), term.kernel);
  return index < 0 ? std::nullopt : std::optional(static_cast<Family>(index));
}

std::string describe_kernel(const Gp& gp) {
  std::vector<std::string> terms;
  terms.reserve(gp.terms.size());
  for (const KernelTerm& term : gp.terms) {
    const std::vector<std::string>& features = term.features.empty() ? gp.features : term.features;
    terms.push_back(family_of(term) == Family::kConstant
                        ? term.kernel
                        : fmt::format("{}({})", term.kernel, fmt::join(features, ", ")));
    if (!term.times.empty()) terms.back() += "*" + term.times;
  }
  return fmt::format("{}", fmt::join(terms, " + "));
}

std::vector<std::string> without_angles(const Gp& gp, std::vector<std::string> features) {
  std::erase_if(features, [&](const std::string& name) { return gp.angles.contains(name); });
  return features;
}

Kernel Kernel::from(const Gp& gp) {
  Kernel kernel{.features = static_cast<int>(gp.features.size())};
  for (const KernelTerm& given : gp.terms) {
    const std::vector<std::string>& names = given.features.empty() ? gp.features : given.features;
    kernels::Term& term = kernel.terms.emplace_back();
    term.family = family_of(given).value_or(Family::kSe);
    term.axes = term.family == Family::kConstant ? 0 : static_cast<int>(names.size());
    term.variance = given.signal_std.value_or(1) * given.signal_std.value_or(1);
    term.alpha = given.alpha.value_or(1);
    term.times = index_of(gp.features, given.times);
    for (int axis = 0; axis < term.axes; ++axis) {
      term.feature[axis] = index_of(gp.features, names[axis]);
      term.scale[axis] = given.lengthscales.empty() ? 1 : 1 / given.lengthscales[axis];
      if (!given.periods.empty()) {
        term.frequency[axis] = kernels::kPi / given.periods[axis];
      } else if (gp.angles.contains(names[axis])) {
        term.frequency[axis] = kernels::kPi / gp.angles.at(names[axis]);
      }
      term.has_periods = term.has_periods || term.frequency[axis] != 0;
      term.centre[axis] = given.centres.empty() ? 0 : given.centres[axis];
    }
  }
  return kernel;
}

Matrix Kernel::between(const Matrix& a, const Matrix& b) const {
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  Matrix result(a.rows(), b.rows());
  for (int column = 0; column < b.rows(); ++column) {
    algebra.covariances(view(), b.row(column).data(), a.points(), a.rows(), result.column(column).data(), 0);
  }
  return result;
}

Matrix Kernel::among(const Matrix& points) const {
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  Matrix result(points.rows(), points.rows());
  std::array<double, kernels::kMaxFeatures> point{};
  for (int column = 0; column < points.rows(); ++column) {
    for (int feature = 0; feature < features; ++feature) point[feature] = points(column, feature);
    algebra.covariances(view(), point.data(), points.points().from(column), points.rows() - column,
                        &result(column, column), 0);
  }
  return result;
}

std::vector<double> Kernel::variances(const Matrix& points) const {
  std::vector<double> result(points.rows());
  std::array<double, kernels::kMaxFeatures> point{};
  for (const kernels::Term& term : terms) {
    const bool varies = term.has_gain() || term.family == Family::kLinear;
    double own = 0;
    for (int row = 0; row < points.rows(); ++row) {
      for (int feature = 0; (varies || row == 0) && feature < features; ++feature)
        point[feature] = points(row, feature);
      if (varies || row == 0) own = kernels::prior_variance({&term, 1, features}, point.data());
      result[row] += own;
    }
  }
  return result;
}

double Kernel::shortest_lengthscale(int feature) const {
  double shortest = std::numeric_limits<double>::infinity();
  for (const kernels::Term& term : terms) {
    for (int axis = 0; !kernels::is_affine(term.family) && axis < term.axes; ++axis) {
      if (term.feature[axis] != feature) continue;
      shortest = std::min(shortest, 1 / term.scale[axis]);
      if (term.frequency[axis] != 0) shortest = std::min(shortest, 1 / term.frequency[axis]);
    }
  }
  return shortest;
}

}  // namespace dsml::engine
