// How a growing Cholesky factor lies in memory.
//
// Rows are grouped in panels, of 32 on a GPU. A panel holds its columns one after another, so a warp
// or a vector register reads one column of it at a time. Each row is divided by its pivot, which
// takes the division out of the substitution's chain of dependent operations. Only entries
// strictly below the diagonal count.
#pragma once

#include "../basics.hpp"

namespace dsml::kernels {

inline constexpr int kPanel = 32;

/// The most right-hand sides that one pass over a factor serves.
inline constexpr int kMaxGroup = 4;

/// Row j of a Gram matrix has column j's products with columns 0 to j, and last with one more vector.
inline constexpr int kGramPitch = kMaxGroup + 1;

template <int kHeight = kPanel>
DSML_HD constexpr Offset panel_offset(int panel) {
  return Offset{panel} * (panel + 1) * (Offset{kHeight} * kHeight / 2);
}

template <int kHeight = kPanel>
DSML_HD constexpr Offset factor_size(int rows) {
  return panel_offset<kHeight>(round_up(rows, kHeight) / kHeight);
}

template <int kHeight = kPanel>
DSML_HD constexpr Offset factor_index(int row, int column) {
  return panel_offset<kHeight>(row / kHeight) + (Offset{column} * kHeight) + (row % kHeight);
}

/// The panels that the shared rows fill are common to all samples; the rest are one sample's own.
struct Factor {
  const double* shared;
  double* own;
  const double* inverse_pivots;
  int shared_rows;

  template <int kHeight = kPanel>
  [[nodiscard]] DSML_HD double* own_panel(int index) const {
    return own + (panel_offset<kHeight>(index) - panel_offset<kHeight>(shared_rows / kHeight));
  }
  template <int kHeight = kPanel>
  [[nodiscard]] DSML_HD const double* panel(int index) const {
    return index < shared_rows / kHeight ? shared + panel_offset<kHeight>(index) : own_panel<kHeight>(index);
  }
  /// For reading the first `rows` rows. If all of those are shared, it needs nothing of a sample's own.
  template <int kHeight = kPanel>
  [[nodiscard]] DSML_HD Factor leading(int rows) const {
    return {shared, own, inverse_pivots, rows <= shared_rows ? round_up(rows, kHeight) : shared_rows};
  }
};

/// Vectors that lie `stride` apart.
struct Columns {
  double* data;
  int stride;
  int count;

  DSML_HD double* operator[](int index) const { return strided(data, index, stride); }
};

}  // namespace dsml::kernels
