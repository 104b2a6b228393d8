#include "host/numeric/eigen_routines.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Core>

namespace dsml::numeric {
namespace {

using Mutable = Eigen::Ref<Eigen::MatrixXd>;
using Constant = Eigen::Ref<const Eigen::MatrixXd>;

Eigen::Map<Eigen::MatrixXd> view(Output matrix) { return {matrix.data, matrix.rows, matrix.columns}; }
Eigen::Map<const Eigen::MatrixXd> view(Input matrix) { return {matrix.data, matrix.rows, matrix.columns}; }

// NOLINTNEXTLINE(performance-unnecessary-value-param): a writable Ref is passed by value
void solve_in_place(const Constant& factor, bool transposed, Mutable right) {
  if (transposed) {
    factor.triangularView<Eigen::Lower>().transpose().solveInPlace(right);
  } else {
    factor.triangularView<Eigen::Lower>().solveInPlace(right);
  }
}

bool cholesky(Output matrix) {
  auto mapped = view(matrix);
  Mutable reference(mapped);
  const bool positive = Eigen::LLT<Mutable>(reference).info() == Eigen::Success;
  reference.triangularView<Eigen::StrictlyUpper>().setZero();
  return positive && reference.diagonal().allFinite();
}

void solve(Input factor, bool transposed, Output right) {
  auto mapped = view(right);
  const Constant lower = view(factor);
  if (right.columns > 1) {
    solve_in_place(lower, transposed, mapped);
  } else if (transposed) {
    lower.triangularView<Eigen::Lower>().transpose().solveInPlace(mapped.col(0));
  } else {
    lower.triangularView<Eigen::Lower>().solveInPlace(mapped.col(0));
  }
}

void invert(Input factor, Output inverse) {
  // Below the diagonal, a block of columns needs only the trailing factor: a third of the work.
  const int block = factor.rows <= 300 ? 24 : 96;
  auto result = view(inverse);
  result.setIdentity();
  for (int first = 0; first < factor.rows; first += block) {
    const int height = factor.rows - first;
    auto columns = result.block(first, first, height, height < block ? height : block);
    solve_in_place(view(factor).bottomRightCorner(height, height), false, columns);
    solve_in_place(view(factor).bottomRightCorner(height, height), true, columns);
  }
}

void add_product(double scale, Input a, Input b, Output result) {
  view(result).noalias() += scale * view(a).transpose() * view(b);
}

void add_gram(double scale, Input a, bool of_columns, Output result) {
  auto mapped = view(result);
  if (of_columns) {
    mapped.selfadjointView<Eigen::Lower>().rankUpdate(view(a).transpose(), scale);
  } else {
    mapped.selfadjointView<Eigen::Lower>().rankUpdate(view(a), scale);
  }
}

}  // namespace

EigenRoutines DSML_ROUTINES() { return {cholesky, solve, invert, add_product, add_gram}; }

}  // namespace dsml::numeric
