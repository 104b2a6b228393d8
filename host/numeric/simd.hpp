// The operations of kernels::BlockAlgebra for one CPU thread, in the widest vectors that it has.
#pragma once

#include "kernels/covariance.hpp"
#include "kernels/factor.hpp"

namespace dsml::numeric {

/// Every input array must be readable for kPadding doubles past its end.
struct SimdAlgebra {
  const char* instruction_set;
  double (*dot)(const double* a, const double* b, int count);
  void (*add_scaled)(double factor, const double* from, int count, double* to);
  void (*covariances)(kernels::Covariance kernel, const double* point, kernels::Points rows, int count, double* values,
                      int slope_stride);
  void (*solve)(const kernels::Factor& factor, int rows, kernels::Columns columns);
  void (*solve_transposed)(const kernels::Factor& factor, int rows, double* vector);
  void (*append)(const kernels::Factor& factor, int first, kernels::Columns columns);
};

SimdAlgebra simd_algebra();

}  // namespace dsml::numeric
