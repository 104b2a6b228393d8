// The kernels with which a device extends each kernel's factor of the data by a design and a basis.
//
// With the data's factor L, cuBLAS and cuSOLVER run between kAssemble and kPack:
//   cross <- L^-1 cross,   corner <- chol(corner - cross' cross).
#pragma once

#include "../sample/job.hpp"

namespace dsml::kernels {

/// Builds one SharedRows. Matrices are column-major.
struct Extension {
  Covariance kernel;
  Points data;
  Points design;
  Points basis;
  int data_rows;
  int design_rows;
  int basis_rows;
  const double* design_noises;
  double basis_noise;
  const double* data_factor;

  /// The matrices of a batch are all of one size, so `corner` may end in an identity matrix.
  int width;
  double* cross;   ///< data_rows by width
  double* corner;  ///< width by width

  int stride;
  double* points;
  double* factor;
  double* inverse_pivots;

  [[nodiscard]] DSML_HD int added_rows() const { return design_rows + basis_rows; }
  [[nodiscard]] DSML_HD int rows() const { return data_rows + added_rows(); }
};

enum class Stage : std::uint8_t { kPlacePoints, kAssemble, kPack };

struct PrepareArguments {
  Stage stage;
  const Extension* extensions;
  int count;
  int parts;  ///< how many blocks' turns share out the columns of one extension
};

inline constexpr int kPrepareSharedBytes = kMaxFeatures * sizeof(double);

namespace detail {

template <class Block>
DSML_HD void place_points(const Block& block, const Extension& work, int feature) {
  for (int row = block.rank(); row < work.rows(); row += block.size()) {
    const int added = row - work.data_rows;
    double& coordinate = strided(work.points, feature, work.stride)[row];
    if (added < 0) {
      coordinate = work.data.along(feature)[row];
    } else if (added < work.design_rows) {
      coordinate = work.design.along(feature)[added];
    } else {
      coordinate = work.basis.along(feature)[added - work.design_rows];
    }
  }
}

template <class Block>
DSML_HD void assemble(const Block& block, const Extension& work, int column) {
  const Points points{work.points, work.stride};
  const bool is_real = column < work.added_rows();
  double* point = block.shared();
  if (is_real && block.rank() < work.kernel.features) {
    point[block.rank()] = points.along(block.rank())[work.data_rows + column];
  }
  block.barrier();
  double diagonal = 1;
  if (is_real) diagonal = column < work.design_rows ? work.design_noises[column] : work.basis_noise;
  for (int row = block.rank(); row < work.data_rows + work.width; row += block.size()) {
    const int added = row - work.data_rows;
    const double entry = is_real && row < work.rows() ? covariance(work.kernel, point, points.from(row)) : 0;
    if (added < 0) {
      strided(work.cross, column, work.data_rows)[row] = entry;
    } else {
      strided(work.corner, column, work.width)[added] = entry + (added == column ? diagonal : 0);
    }
  }
  block.barrier();
}

DSML_HD inline double extended_factor(const Extension& work, int row, int column) {
  const int added = row - work.data_rows;
  if (added < 0) return strided(work.data_factor, column, work.data_rows)[row];
  if (column < work.data_rows) return strided(work.cross, added, work.data_rows)[column];
  return strided(work.corner, column - work.data_rows, work.width)[added];
}

template <class Block>
DSML_HD void pack(const Block& block, const Extension& work, int column) {
  for (int row = column + block.rank(); row < work.rows(); row += block.size()) {
    const double inverse_pivot = 1 / extended_factor(work, row, row);
    if (row == column) {
      work.inverse_pivots[row] = inverse_pivot;
    } else {
      work.factor[factor_index(row, column)] = extended_factor(work, row, column) * inverse_pivot;
    }
  }
}

}  // namespace detail

/// A Block is as grid.hpp describes it.
template <class Block>
DSML_HD void prepare_kernel(const Block& block, const PrepareArguments& call) {
  for (int turn = block.index(); turn < call.count * call.parts; turn += block.count()) {
    const Extension& work = call.extensions[turn / call.parts];
    int columns = work.kernel.features;
    if (call.stage != Stage::kPlacePoints) columns = call.stage == Stage::kAssemble ? work.width : work.rows();
    for (int column = turn % call.parts; column < columns; column += call.parts) {
      if (call.stage == Stage::kPlacePoints) detail::place_points(block, work, column);
      if (call.stage == Stage::kAssemble) detail::assemble(block, work, column);
      if (call.stage == Stage::kPack) detail::pack(block, work, column);
    }
  }
}

}  // namespace dsml::kernels
