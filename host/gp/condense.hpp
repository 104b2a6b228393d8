// A long log as a few cells, for work that tries many kernels on all of it.
#pragma once

#include "host/gp/process.hpp"

namespace dsml::engine {

struct CondensedLog {
  /// A row for each cell, at its most central measurement. The target is a pilot fit there, plus the mean
  /// of the cell's residuals from that fit.
  Observations cells;
  /// Of the residuals about their cells' means. They say how large the noise is.
  double scatter = 0;
  int scatter_rows = 0;
};

/// Cells are split where they are widest, so lone measurements keep their own. A short log stays as it is.
CondensedLog condense(const Observations& data, const Process& pilot, int most_cells);

}  // namespace dsml::engine
