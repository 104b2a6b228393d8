// A small Cholesky factor for one lane. `Math` is what an algebra's `alone` gives.
#pragma once

#include "../basics.hpp"

namespace dsml::kernels {

DSML_HD constexpr int triangle_size(int rows) { return rows * (rows + 1) / 2; }

/// Its rows lie one after another, with the inverse of each pivot in that pivot's place.
struct Triangle {
  const double* data;
  int rows;

  /// Replaces `vector` by L^-1 times it.
  template <class Math>
  DSML_DEVICE_NOINLINE DSML_HD void solve(const Math& math, double* vector) const {
    math.solve_triangle(data, rows, vector);
  }

  /// The same with L^-T.
  template <class Math>
  DSML_DEVICE_NOINLINE DSML_HD void solve_transposed(const Math& math, double* vector) const {
    for (int index = rows - 1; index >= 0; --index) {
      const double* row = data + triangle_size(index);
      vector[index] *= row[index];
      math.add_scaled(-vector[index], row, index, vector);
    }
  }
};

/// Turns the lower triangle of a matrix whose eigenvalues are at least 1 into its factor, whatever rounding has done.
template <class Math>
DSML_DEVICE_NOINLINE DSML_HD Triangle factor_precision(const Math& math, double* data, int rows) {
  for (int index = 0; index < rows; ++index) {
    double* row = data + triangle_size(index);
    Triangle{data, index}.solve(math, row);
    row[index] = 1 / std::sqrt(larger(larger(1.0, 1e-13 * row[index]), row[index] - math.dot(row, row, index)));
  }
  return {data, rows};
}

}  // namespace dsml::kernels
