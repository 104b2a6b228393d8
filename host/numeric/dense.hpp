// Dense linear algebra, by Eigen. Of a symmetric matrix, only the lower triangle is read or set.
#pragma once

#include "host/numeric/matrix.hpp"

namespace dsml::numeric {

/// Replaces `matrix` by its Cholesky factor L. False if it is not positive definite.
[[nodiscard]] bool cholesky(Matrix& matrix);

/// Replace `right` by L^-1 or L^-T times it.
void solve_lower(const Matrix& factor, Matrix& right);
void solve_lower_transposed(const Matrix& factor, Matrix& right);

/// The symmetric (L L')^-1.
Matrix inverse_from_factor(const Matrix& factor);

/// result += scale * a' b
void add_product(double scale, const Matrix& a, const Matrix& b, Matrix& result);

/// The symmetric result += scale * a' a, or scale * a a'.
void add_column_gram(double scale, const Matrix& a, Matrix& result);
void add_row_gram(double scale, const Matrix& a, Matrix& result);

}  // namespace dsml::numeric
