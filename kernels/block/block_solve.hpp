// Substitution with a Factor, by the lanes of a block.
//
// A lane stands for a row of a panel. The warps share out the columns left of the panel's diagonal block,
// which the first warp then solves by shuffles. So a panel costs two barriers, or one in a block of one warp.
#pragma once

#include "../gp/factor.hpp"

namespace dsml::kernels {

inline constexpr int kWarp = 32;
static_assert(kPanel == kWarp);

/// A lane loads this many entries before it uses one, to hide the latency of the device's memory.
inline constexpr int kChunk = 8;

/// Where a lane stands in its block.
struct LanePlace {
  int lane;
  int warp;
  int warps;

  template <class Block>
  DSML_HD explicit LanePlace(const Block& block)
      : lane(block.rank() & (kWarp - 1)), warp(block.rank() >> 5U), warps(block.size() >> 5U) {}
};

namespace detail {

/// One panel's rows of x = L^-1 b, for kCount right-hand sides.
template <int kCount, class Block>
struct PanelSolve {
  Block block;
  LanePlace place;
  Columns columns;
  const double* entries;  ///< of this lane's row
  int first;
  int height;
  double values[kCount];

  /// values = -(this warp's part of the row) x
  DSML_HD void multiply() {
    DSML_DEVICE_NO_UNROLL
    for (int start = place.warp * kChunk; start < first && place.lane < height; start += place.warps * kChunk) {
      const double* chunk = strided(entries, start, kPanel);
      double loaded[kChunk];
      DSML_DEVICE_UNROLL
      for (int index = 0; index < kChunk; ++index) loaded[index] = *strided(chunk, index, kPanel);
      DSML_DEVICE_UNROLL
      for (int side = 0; side < kCount; ++side) {
        const double* solved = columns[side] + start;
        DSML_DEVICE_UNROLL
        for (int index = 0; index < kChunk; ++index) values[side] -= loaded[index] * solved[index];
      }
    }
  }

  /// The first warp adds the others' values to its own.
  DSML_HD void gather(double* room) {
    DSML_DEVICE_UNROLL
    for (int side = 0; side < kCount; ++side) strided(room, side, block.size())[block.rank()] = values[side];
    block.barrier();
    DSML_DEVICE_NO_UNROLL
    for (int warp = 1; place.warp == 0 && warp < place.warps; ++warp) {
      DSML_DEVICE_UNROLL
      for (int side = 0; side < kCount; ++side)
        values[side] += strided(room, side, block.size())[(warp * kWarp) + place.lane];
    }
  }

  /// For the first warp. A lane past the last row follows the first row, and stores nothing.
  DSML_HD void substitute(const double* inverse_pivots) {
    const int row = place.lane < height ? place.lane : 0;
    const double inverse_pivot = inverse_pivots[first + row];
    DSML_DEVICE_UNROLL
    for (int side = 0; side < kCount; ++side)
      values[side] += place.lane < height ? columns[side][first + row] * inverse_pivot : 0;
    DSML_DEVICE_NO_UNROLL
    for (int start = 0; start + 1 < height; start += kChunk) {
      const double* chunk = strided(entries, first + start, kPanel);
      double loaded[kChunk];
      DSML_DEVICE_UNROLL
      for (int index = 0; index < kChunk; ++index) loaded[index] = *strided(chunk, index, kPanel);
      DSML_DEVICE_UNROLL
      for (int index = 0; index < kChunk; ++index) {
        const double entry = start + index < row ? loaded[index] : 0;
        DSML_DEVICE_UNROLL
        for (int side = 0; side < kCount; ++side) values[side] -= entry * block.broadcast(values[side], start + index);
      }
    }
    if (place.lane >= height) return;
    DSML_DEVICE_UNROLL
    for (int side = 0; side < kCount; ++side) columns[side][first + row] = values[side];
  }
};

/// The sum of entries[i] * solved[i] over the kChunk rows from `start` on that lie below `height`.
DSML_HD inline double chunk_product(const double* entries, const double* solved, int start, int height) {
  double sum = 0;
  DSML_DEVICE_UNROLL
  for (int index = 0; index < kChunk; ++index) {
    const int row = smaller(start + index, height - 1);
    const double product = entries[row] * solved[row];
    sum += start + index < height ? product : 0;
  }
  return sum;
}

/// One diagonal block of x = L^-T b, for the first warp. Here a lane stands for a column.
template <class Block>
DSML_HD void substitute_back(Block block, const double* diagonal, int height, double* vector) {
  const int lane = LanePlace(block).lane;
  const double* entries = strided(diagonal, lane, kPanel);
  double value = lane < height ? vector[lane] : 0;
  DSML_DEVICE_NO_UNROLL
  for (int start = (height - 1) / kChunk * kChunk; start >= 0; start -= kChunk) {
    double loaded[kChunk];
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kChunk; ++index) loaded[index] = entries[start + index];
    DSML_DEVICE_UNROLL
    for (int index = kChunk - 1; index >= 0; --index) {
      const int row = start + index;
      value -= (lane < row && row < height ? loaded[index] : 0) * block.broadcast(value, row);
    }
  }
  if (lane < height) vector[lane] = value;
}

}  // namespace detail

/// `room` holds kMaxGroup doubles for each lane.
template <int kCount, class Block>
DSML_DEVICE_NOINLINE DSML_HD void solve_forward(Block block, double* room, Factor factor, int from, int rows,
                                                Columns columns) {
  const LanePlace place(block);
  DSML_DEVICE_NO_UNROLL
  for (int first = from; first < rows; first += kPanel) {
    detail::PanelSolve<kCount, Block> panel{
        block, place, columns, factor.panel(first / kPanel) + place.lane, first, smaller(kPanel, rows - first), {}};
    panel.multiply();
    if (place.warps > 1 && first > 0) panel.gather(room);
    if (place.warp == 0) panel.substitute(factor.inverse_pivots);
    block.barrier();
  }
}

template <class Block>
DSML_DEVICE_NOINLINE DSML_HD void solve_backward(Block block, Factor factor, int rows, double* vector) {
  DSML_DEVICE_NO_UNROLL
  for (int first = round_up(rows, kPanel) - kPanel; first >= 0; first -= kPanel) {
    const int height = smaller(kPanel, rows - first);
    const double* panel = factor.panel(first / kPanel);
    if (block.rank() < kWarp) detail::substitute_back(block, strided(panel, first, kPanel), height, vector + first);
    block.barrier();
    // A lane reads two whole cache lines here. This pass runs once a sample, not once a step.
    DSML_DEVICE_NO_UNROLL
    for (int column = block.rank(); column < first; column += block.size()) {
      DSML_DEVICE_NO_UNROLL
      for (int start = 0; start < height; start += kChunk) {
        vector[column] -= detail::chunk_product(strided(panel, column, kPanel), vector + first, start, height);
      }
    }
    if (first > 0) block.barrier();
  }
  DSML_DEVICE_NO_UNROLL
  for (int row = block.rank(); row < rows; row += block.size()) vector[row] *= factor.inverse_pivots[row];
  block.barrier();
}

}  // namespace dsml::kernels
