// Symmetric band matrices. A Matrix holds one with entry (row, back) for element (row, row - back).
#pragma once

#include <cmath>

#include "host/numeric/matrix.hpp"

namespace dsml::numeric {

/// Replaces `band` by its Cholesky factor L. False if it is not positive definite.
[[nodiscard]] inline bool factor_band(Matrix& band) {
  for (int row = 0; row < band.rows(); ++row) {
    const int reach = std::min(row, band.columns() - 1);
    for (int back = reach; back >= 0; --back) {
      double entry = band(row, back);
      for (int further = back + 1; further <= reach; ++further) {
        entry -= band(row, further) * band(row - back, further - back);
      }
      if (back == 0 && !(entry > 0)) return false;
      band(row, back) = back == 0 ? std::sqrt(entry) : entry / band(row - back, 0);
    }
  }
  return true;
}

/// Replaces each row of `values` by L^-1 times it.
inline void solve_band(const Matrix& factor, Matrix& values) {
  for (int index = 0; index < factor.rows(); ++index) {
    const std::span<double> column = values.column(index);
    for (int back = 1; back <= std::min(index, factor.columns() - 1); ++back) {
      const double entry = factor(index, back);
      for (int row = 0; row < values.rows(); ++row) column[row] -= entry * values(row, index - back);
    }
    for (double& value : column) value /= factor(index, 0);
  }
}

}  // namespace dsml::numeric
