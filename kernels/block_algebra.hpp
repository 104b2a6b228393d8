// The vector and matrix operations of a sample, shared out over the lanes of a block.
//
// A Block has rank(), size() (a multiple of 32), barrier(), and sum(value), which gives every lane
// the total and is a barrier too. Every operation here must be called by all lanes, expects its
// inputs to be visible to them, and ends with a barrier.
#pragma once

#include "covariance.hpp"
#include "factor.hpp"
#include "random.hpp"

namespace dsml::kernels {

/// One more than a panel, so that reading a staged panel by row or by column has no bank conflicts.
inline constexpr int kStagePitch = kPanel + 1;

/// Doubles of shared memory that a BlockAlgebra needs.
DSML_HD constexpr int algebra_scratch_size(int lanes) { return (kPanel * kStagePitch) + (kMaxGroup * lanes); }

template <class Block, class Calls>
class BlockAlgebra {
 public:
  static constexpr int kPanelHeight = kPanel;

  DSML_HD BlockAlgebra(Block block, double* scratch) : block_(block), scratch_(scratch) {}

  [[nodiscard]] DSML_HD int rank() const { return block_.rank(); }
  [[nodiscard]] DSML_HD int size() const { return block_.size(); }
  [[nodiscard]] DSML_HD static Calls calls() { return {}; }
  DSML_HD void barrier() const { block_.barrier(); }

  DSML_HD void copy(const double* from, int count, double* to) const {
    for (int index = rank(); index < count; index += size()) to[index] = from[index];
    barrier();
  }

  DSML_HD void add_scaled(double factor, const double* from, int count, double* to) const {
    for (int index = rank(); index < count; index += size()) to[index] += factor * from[index];
    barrier();
  }

  [[nodiscard]] DSML_HD double dot(const double* a, const double* b, int count) const {
    double partial = 0;
    for (int index = rank(); index < count; index += size()) partial += a[index] * b[index];
    return block_.sum(partial);
  }

  /// sums[j] = column j times `vector`, for lane 0 alone to read.
  DSML_HD void products(Columns columns, const double* vector, int count, double* sums) const {
    for (int index = 0; index < columns.count; ++index) {
      const double sum = dot(columns[index], vector, count);
      if (rank() == 0) sums[index] = sum;
    }
  }

  /// Likewise, laid out as kGramPitch says.
  DSML_HD void gram(Columns columns, const double* vector, int count, double* sums) const {
    for (int index = 0; index < columns.count; ++index) {
      double* row = strided(sums, index, kGramPitch);
      products({columns.data, columns.stride, index + 1}, columns[index], count, row);
      products({columns[index], 0, 1}, vector, count, row + kMaxGroup);
    }
  }

  DSML_HD void normals(Draws draws, NormalRun run, double* firsts, double* seconds) const {
    for (int index = rank(); index < run.count; index += size()) {
      const Pair pair = draws.normals(run.purpose, run.task, run.first_step + index, run.slot);
      firsts[index] = pair.first;
      seconds[index] = pair.second;
    }
    barrier();
  }

  /// values[i] = k(point, row i). Unless `slope_stride` is 0, the slope along feature f follows at
  /// values + (f + 1) * slope_stride.
  DSML_HD void covariances(Covariance kernel, const double* point, Points rows, int count, double* values,
                           int slope_stride) const {
    for (int row = rank(); row < count; row += size()) {
      double* slopes = slope_stride == 0 ? nullptr : values + slope_stride + row;
      values[row] = covariance(kernel, point, rows.from(row), slopes, slope_stride);
    }
    barrier();
  }

  /// As `covariances` without slopes, and gives their product with `weights`.
  DSML_HD double expand(Covariance kernel, const double* point, Points rows, int count, double* values,
                        const double* weights) const {
    covariances(kernel, point, rows, count, values, 0);
    return dot(values, weights, count);
  }

  /// The `products` of the slopes with `weights`. `values` is only room to work in.
  DSML_HD void expand_slopes(Covariance kernel, const double* point, Points rows, int count, double* values,
                             int slope_stride, const double* weights, double* sums) const {
    covariances(kernel, point, rows, count, values, slope_stride);
    products({values + slope_stride, slope_stride, kernel.features}, weights, count, sums);
  }

  /// May solve the start of GpView::covariances, for all the tile's samples and tasks that move at
  /// `step`, and gives how many rows. With one sample to a block there is nothing to gain.
  template <class Tile>
  DSML_HD static int solve_tile(const Tile& /*tile*/, int /*gp*/, int /*step*/) {
    return 0;
  }

  /// Replaces the first `rows` entries of each column by L^-1 times them. Those before `from`, a
  /// whole number of panels, are done already.
  DSML_HD void solve(const Factor& whole, int from, int rows, Columns columns) const {
    const Factor factor = whole.leading(rows);
    for (int first = from; first < rows; first += kPanel) {
      const int height = smaller(kPanel, rows - first);
      const double* panel = factor.panel(first / kPanel);
      stage_diagonal(panel, first, height);
      multiply_panel(panel, first, height, columns);
      barrier();
      for (int slot = rank(); slot < columns.count * kPanel; slot += size()) {
        const int row = slot % kPanel;
        if (row >= height) continue;
        double& entry = columns[slot / kPanel][first + row];
        double value = entry * factor.inverse_pivots[first + row];
        for (int lane = row; lane < size(); lane += kPanel) value -= partial(slot / kPanel, lane);
        entry = value;
      }
      barrier();
      for (int column = 0; column + 1 < height; ++column) {
        for (int slot = rank(); slot < columns.count * kPanel; slot += size()) {
          const int row = slot % kPanel;
          double* vector = columns[slot / kPanel] + first;
          if (row > column && row < height) vector[row] -= staged(row, column) * vector[column];
        }
        barrier();
      }
    }
  }

  /// Replaces the first `rows` entries of `vector` by L^-T times them.
  DSML_HD void solve_transposed(const Factor& whole, int rows, double* vector) const {
    const Factor factor = whole.leading(rows);
    for (int first = round_up(rows, kPanel) - kPanel; first >= 0; first -= kPanel) {
      const int height = smaller(kPanel, rows - first);
      const double* panel = factor.panel(first / kPanel);
      stage_diagonal(panel, first, height);
      barrier();
      for (int row = height - 1; row > 0; --row) {
        if (rank() < row) vector[first + rank()] -= staged(row, rank()) * vector[first + row];
        barrier();
      }
      // A lane reads two whole cache lines here. This pass runs once a sample, not once a step.
      for (int column = rank(); column < first; column += size()) {
        const double* entries = strided(panel, column, kPanel);
        double value = vector[column];
        for (int row = 0; row < height; ++row) value -= entries[row] * vector[first + row];
        vector[column] = value;
      }
      barrier();
    }
    for (int row = rank(); row < rows; row += size()) vector[row] *= factor.inverse_pivots[row];
    barrier();
  }

  /// Stores column j as row `first + j` of the factor, whose inverse pivot is already set.
  DSML_HD void append(const Factor& factor, int first, Columns columns) const {
    // A sample's first rows share their panel with the last shared ones.
    if (first == factor.shared_rows && first % kPanel != 0) {
      copy(factor.shared + panel_offset(first / kPanel), first * kPanel, factor.own);
    }
    // Neighbouring lanes take neighbouring rows, which share a memory sector.
    const int slots = (first + columns.count) * columns.count;
    for (int slot = rank(); slot < slots; slot += size()) {
      const int row = first + (slot % columns.count);
      const int column = slot / columns.count;
      if (column >= row) continue;
      strided(factor.own_panel(row / kPanel), column, kPanel)[row % kPanel] =
          columns[row - first][column] * factor.inverse_pivots[row];
    }
    barrier();
  }

 private:
  [[nodiscard]] DSML_HD double& staged(int row, int column) const { return scratch_[(column * kStagePitch) + row]; }
  [[nodiscard]] DSML_HD double& partial(int column, int lane) const {
    return scratch_[(kPanel * kStagePitch) + (column * size()) + lane];
  }

  DSML_HD void stage_diagonal(const double* panel, int first, int height) const {
    const int row = rank() % kPanel;
    if (row >= height) return;
    for (int column = rank() / kPanel; column < row; column += size() / kPanel) {
      staged(row, column) = strided(panel, first + column, kPanel)[row];
    }
  }

  /// Each warp takes a share of the panel's columns left of the diagonal, and each lane one row.
  DSML_HD void multiply_panel(const double* panel, int first, int height, Columns columns) const {
    const int row = rank() % kPanel;
    if (row >= height) return;
    double sums[kMaxGroup] = {};
    for (int column = rank() / kPanel; column < first; column += size() / kPanel) {
      const double entry = strided(panel, column, kPanel)[row];
      DSML_DEVICE_UNROLL
      for (int index = 0; index < kMaxGroup; ++index) {
        if (index < columns.count) sums[index] += entry * columns[index][column];
      }
    }
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kMaxGroup; ++index) partial(index, rank()) = sums[index];
  }

  Block block_;
  double* scratch_;
};

}  // namespace dsml::kernels
