// How a growing Cholesky factor lies in memory.
//
// Rows are grouped in panels of 32. A panel holds its columns one after another, so a warp or a
// few vector registers read one column of it at a time. Each row is divided by its pivot, which
// takes the division out of the substitution's chain of dependent operations. Only entries
// strictly below the diagonal are stored; the rest of a panel may hold anything.
#pragma once

#include "portable.hpp"

namespace dsml::kernels {

inline constexpr int kPanel = 32;

/// The most right-hand sides that one pass over a factor serves.
inline constexpr int kMaxGroup = 4;

DSML_HD constexpr Offset panel_offset(int panel) { return Offset{panel} * (panel + 1) / 2 * kPanel * kPanel; }

DSML_HD constexpr Offset factor_size(int rows) { return panel_offset(round_up(rows, kPanel) / kPanel); }

DSML_HD constexpr Offset factor_index(int row, int column) {
  return panel_offset(row / kPanel) + (Offset{column} * kPanel) + (row % kPanel);
}

/// The first `shared_panels` panels are common to all samples; the rest are one sample's own.
struct Factor {
  const double* shared;
  double* own;
  double* inverse_pivots;
  int shared_panels;

  [[nodiscard]] DSML_HD double* own_panel(int index) const {
    return own + (panel_offset(index) - panel_offset(shared_panels));
  }
  [[nodiscard]] DSML_HD const double* panel(int index) const {
    return index < shared_panels ? shared + panel_offset(index) : own_panel(index);
  }
};

/// Up to kMaxGroup vectors, `stride` apart.
struct Columns {
  double* data;
  int stride;
  int count;

  DSML_HD double* operator[](int index) const { return strided(data, index, stride); }
};

}  // namespace dsml::kernels
