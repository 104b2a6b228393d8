#include "host/numeric/dense.hpp"

#include "host/numeric/eigen_routines.hpp"

namespace dsml::numeric {
namespace {

EigenRoutines routines() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return avx2_routines();
#endif
  return baseline_routines();
}

Input input(const Matrix& matrix) { return {matrix.data(), matrix.rows(), matrix.columns()}; }
Output output(Matrix& matrix) { return {matrix.data(), matrix.rows(), matrix.columns()}; }
bool is_empty(const Matrix& matrix) { return matrix.rows() == 0 || matrix.columns() == 0; }

}  // namespace

bool cholesky(Matrix& matrix) { return is_empty(matrix) || routines().cholesky(output(matrix)); }

void solve_lower(const Matrix& factor, Matrix& right) {
  if (!is_empty(right)) routines().solve(input(factor), false, output(right));
}

void solve_lower_transposed(const Matrix& factor, Matrix& right) {
  if (!is_empty(right)) routines().solve(input(factor), true, output(right));
}

Matrix inverse_from_factor(const Matrix& factor) {
  Matrix inverse(factor.rows(), factor.rows());
  if (!is_empty(factor)) routines().invert(input(factor), output(inverse));
  return inverse;
}

void add_product(double scale, const Matrix& a, const Matrix& b, Matrix& result) {
  if (!is_empty(a) && !is_empty(b)) routines().add_product(scale, input(a), input(b), output(result));
}

void add_column_gram(double scale, const Matrix& a, Matrix& result) {
  if (!is_empty(a)) routines().add_gram(scale, input(a), true, output(result));
}

void add_row_gram(double scale, const Matrix& a, Matrix& result) {
  if (!is_empty(a)) routines().add_gram(scale, input(a), false, output(result));
}

}  // namespace dsml::numeric
