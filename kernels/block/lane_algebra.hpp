// The few operations of the filter, for one lane of a block on its own.
#pragma once

#include "../gp/covariance.hpp"
#include "../program/program.hpp"

namespace dsml::kernels {

template <class Calls>
struct LaneAlgebra {
  [[nodiscard]] DSML_HD static Calls calls() { return {}; }

  DSML_HD static void copy(const double* from, int count, double* to) {
    DSML_DEVICE_NO_UNROLL
    for (int index = 0; index < count; ++index) to[index] = from[index];
  }

  DSML_DEVICE_NOINLINE DSML_HD static void add_scaled(double factor, const double* from, int count, double* to) {
    for (int index = 0; index < count; ++index) to[index] += factor * from[index];
  }

  [[nodiscard]] DSML_HD static double dot(const double* a, const double* b, int count) {
    double sum = 0;
    DSML_DEVICE_NO_UNROLL

    for (int index = 0; index < count; ++index) sum += a[index] * b[index];
    return sum;
  }

  /// Of a Triangle.
  DSML_HD static void solve_triangle(const double* row, int rows, double* vector) {
    DSML_DEVICE_NO_UNROLL
    for (int index = 0; index < rows; row += ++index)
      vector[index] = (vector[index] - dot(row, vector, index)) * row[index];
  }

  DSML_HD static void covariances(Covariance kernel, const double* point, Points others, int count, double* values,
                                  int slope_stride) {
    double* slopes = slope_stride == 0 ? nullptr : values + slope_stride;
    DSML_DEVICE_NO_UNROLL
    for (int row = 0; row < count; ++row) {
      values[row] = covariances_with<1>(kernel, point, others, {row, 1, row + 1}, {slopes, slope_stride}).at[0];
    }
  }
};

/// A block of one lane, without vector instructions.
struct PlainAlgebra : LaneAlgebra<NoCalls> {
  DSML_HD static constexpr int rank() { return 0; }
  DSML_HD static constexpr int size() { return 1; }
  DSML_HD static void barrier() {}
};

}  // namespace dsml::kernels
