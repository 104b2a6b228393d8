// The posterior covariance among a fixed set of points, as some of them are observed in turn.
#pragma once

#include "host/gp/process.hpp"
#include "host/numeric/simd.hpp"

namespace dsml::engine {

class JointCovariance {
 public:
  JointCovariance(const Process& process, const numeric::Matrix& points) : matrix_(process.covariance(points)) {
    for (int first = 0; first < size(); ++first) {
      for (int second = first + 1; second < size(); ++second) matrix_(first, second) = matrix_(second, first);
    }
  }

  [[nodiscard]] int size() const { return matrix_.rows(); }
  [[nodiscard]] double variance(int index) const { return std::max(0.0, matrix_(index, index)); }
  [[nodiscard]] std::span<const double> column(int index) const { return matrix_.column(index); }

  void observe(int index, double noise_variance) {
    const numeric::SimdAlgebra algebra = numeric::simd_algebra();
    const numeric::Matrix observed = numeric::Matrix::from_column(column(index));
    const double total = variance(index) + noise_variance;
    for (int other = 0; other < size(); ++other) {
      algebra.add_scaled(-observed(other, 0) / total, observed.data(), size(), matrix_.column(other).data());
    }
  }

 private:
  numeric::Matrix matrix_;
};

}  // namespace dsml::engine
