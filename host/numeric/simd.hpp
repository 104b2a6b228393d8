// Products and covariances for one CPU thread, in the widest vectors that it has.
#pragma once

#include "kernels/gp/covariance.hpp"
#include "kernels/gp/factor.hpp"

namespace dsml::numeric {

/// As the members of kernels::BlockAlgebra. Every input array must be readable for kPadding doubles past its end.
struct SimdAlgebra {
  const char* instruction_set;
  double (*dot)(const double* a, const double* b, int count);
  void (*products)(kernels::Columns columns, const double* vector, int count, double* sums);
  void (*gram)(kernels::Columns columns, const double* vector, int count, double* sums);
  void (*add_scaled)(double factor, const double* from, int count, double* to);
  void (*solve_triangle)(const double* triangle, int rows, double* vector);
  void (*covariances)(kernels::Covariance kernel, const double* point, kernels::Points rows, int count, double* values,
                      int slope_stride);
  double (*expand)(kernels::Covariance kernel, const double* point, kernels::Points rows, int count, double* values,
                   const double* weights);
  void (*expand_slopes)(kernels::Covariance kernel, const double* point, kernels::Points rows, int count,
                        double* values, int slope_stride, const double* weights, double* sums);
};

SimdAlgebra simd_algebra();

}  // namespace dsml::numeric
