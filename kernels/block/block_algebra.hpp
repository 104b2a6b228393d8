// The vector and matrix operations of a sample, shared out over the lanes of a block.
//
// A Block has rank(), size() (a multiple of 32), barrier(), and all(holds), a barrier that says if something
// holds in every lane. Within a warp, broadcast(value, lane) gives
// every lane one lane's value, and warp_sum(value) the same total. Every operation here must be called by all
// lanes, expects its inputs to be visible to them, and ends with a barrier.
#pragma once

#include "../gp/covariance.hpp"
#include "../random.hpp"
#include "block_solve.hpp"
#include "lane_algebra.hpp"

namespace dsml::kernels {

/// The rows that a lane works on at once: as many as its registers hold. An expansion keeps no slopes.
inline constexpr int kLaneRows = 3;
inline constexpr int kExpansionRows = 4;

/// Doubles of shared memory that a BlockAlgebra needs. One warp needs none.
DSML_HD constexpr int algebra_scratch_size(int lanes) {
  return lanes == kWarp ? 0 : (kMaxGroup * lanes) + (2 * lanes / kWarp);
}

template <class Block, class Calls>
class BlockAlgebra {
 public:
  static constexpr int kPanelHeight = kPanel;

  DSML_HD BlockAlgebra(Block block, double* scratch) : block_(block), scratch_(scratch) {}

  [[nodiscard]] DSML_HD int rank() const { return block_.rank(); }
  [[nodiscard]] DSML_HD int size() const { return block_.size(); }
  [[nodiscard]] DSML_HD static Calls calls() { return {}; }
  /// For work that lane 0 does by itself.
  [[nodiscard]] DSML_HD static LaneAlgebra<Calls> alone() { return {}; }
  DSML_HD void barrier() const { block_.barrier(); }
  [[nodiscard]] DSML_HD bool all(bool holds) const { return block_.all(holds); }

  DSML_HD void copy(const double* from, int count, double* to) const {
    for_row_sets(count, [&](Rows rows) { store(load(from, rows), rows, to); });
    barrier();
  }

  DSML_HD void add_scaled(double factor, const double* from, int count, double* to) const {
    for_row_sets(count, [&](Rows rows) {
      Values sums = load(to, rows);
      DSML_DEVICE_UNROLL
      for (int index = 0; index < kLaneRows; ++index) sums.at[index] += factor * from[rows[index]];
      store(sums, rows, to);
    });
    barrier();
  }

  [[nodiscard]] DSML_HD double dot(const double* a, const double* b, int count) const {
    double sums[1] = {};
    for_row_sets(count, [&](Rows rows) { sums[0] += weigh(load(a, rows), b, rows); });
    add_over_block(sums, scratch_);
    if (size() > kWarp) barrier();
    return sums[0];
  }

  /// sums[j] = column j times `vector`, for lane 0 alone to read.
  DSML_HD void products(Columns columns, const double* vector, int count, double* sums) const {
    DSML_DEVICE_NO_UNROLL
    for (int index = 0; index < columns.count; index += 2) {
      const int other = smaller(index + 1, columns.count - 1);
      double pair[2] = {};
      for_row_sets(count, [&](Rows rows) {
        const Values weights = load(vector, rows);
        pair[0] += weigh(weights, columns[index], rows);
        pair[1] += weigh(weights, columns[other], rows);
      });
      add_over_block(pair, scratch_);
      if (rank() == 0) sums[index] = pair[0];
      if (rank() == 0) sums[other] = pair[1];
      if (size() > kWarp) barrier();
    }
  }

  /// Likewise, laid out as kGramPitch says. The next operation must wait for a barrier.
  DSML_HD void gram(Columns columns, const double* vector, int count, double* sums) const {
    if (columns.count == 1) gram_of<1>(columns, vector, count, sums);
    if (columns.count == 2) gram_of<2>(columns, vector, count, sums);
    if (columns.count == 3) gram_of<3>(columns, vector, count, sums);
    if (columns.count == 4) gram_of<4>(columns, vector, count, sums);
  }

  DSML_HD void normals(Draws draws, NormalRun run, double* firsts, double* seconds) const {
    DSML_DEVICE_NO_UNROLL
    for (int index = rank(); index < run.count; index += size()) {
      const Pair pair = draws.normals(run.purpose, run.task, run.first_step + index, run.slot);
      firsts[index] = pair.first;
      seconds[index] = pair.second;
    }
    barrier();
  }

  /// values[i] = k(point, row i). Unless `slope_stride` is 0, the slope along feature f follows at
  /// values + (f + 1) * slope_stride.
  DSML_HD void covariances(Covariance kernel, const double* point, Points others, int count, double* values,
                           int slope_stride) const {
    const Slopes slopes{slope_stride == 0 ? nullptr : values + slope_stride, slope_stride};
    for_row_sets(count, [&](Rows rows) { store(covariances_with(kernel, point, others, rows, slopes), rows, values); });
    barrier();
  }

  /// As `covariances` without slopes, and gives their product with `weights`. Like `expand_twice`, it must
  /// not follow another of the two without a barrier between, which loading the point brings.
  DSML_HD double expand(Covariance kernel, const double* point, Points others, int count, double* values,
                        const double* weights) const {
    double sums[1] = {};
    for_row_sets(count, [&](Rows rows) {
      const Values found = covariances_with(kernel, point, others, rows);
      store(found, rows, values);
      sums[0] += weigh(found, weights, rows);
    });
    add_over_block(sums, expansion_room());
    return sums[0];
  }

  /// The products with `weights`, and with the first `few` rows of `other_weights`, without keeping the covariances.
  DSML_HD Pair expand_twice(Covariance kernel, const double* point, Points others, int count, const double* weights,
                            const double* other_weights, int few) const {
    const Pair own = weigh_covariances(kernel, point, others, RowSet<kExpansionRows>{rank(), size(), count}, weights,
                                       other_weights, few);
    double sums[2] = {own.first, own.second};
    add_over_block(sums, expansion_room());
    return {sums[0], sums[1]};
  }

  /// The `products` of the slopes with `weights`. `values` is only room to work in.
  DSML_HD void expand_slopes(Covariance kernel, const double* point, Points others, int count, double* values,
                             int slope_stride, const double* weights, double* sums) const {
    covariances(kernel, point, others, count, values, slope_stride);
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
    if (columns.count == 1) solve_forward<1>(block_, scratch_, factor, from, rows, columns);
    if (columns.count == 2) solve_forward<2>(block_, scratch_, factor, from, rows, columns);
    if (columns.count == 3) solve_forward<3>(block_, scratch_, factor, from, rows, columns);
    if (columns.count == 4) solve_forward<4>(block_, scratch_, factor, from, rows, columns);
  }

  /// Replaces the first `rows` entries of `vector` by L^-T times them.
  DSML_HD void solve_transposed(const Factor& whole, int rows, double* vector) const {
    solve_backward(block_, whole.leading(rows), rows, vector);
  }

  /// Stores column j as row `first + j` of the factor, whose inverse pivot is already set.
  DSML_HD void append(const Factor& factor, int first, Columns columns) const {
    // A sample's first rows share their panel with the last shared ones.
    if (first == factor.shared_rows && first % kPanel != 0) {
      copy(factor.shared + panel_offset(first / kPanel), first * kPanel, factor.own);
    }
    // Neighbouring lanes take neighbouring rows, which share a memory sector.
    const int spread = columns.count > 2 ? 2 : columns.count - 1;
    const int side = rank() & ((1 << spread) - 1);
    if (side < columns.count) {
      const int row = first + side;
      const double inverse_pivot = factor.inverse_pivots[row];
      const double* from = columns[side];
      double* entries = factor.own_panel(row / kPanel) + (row % kPanel);
      for (int column = rank() >> spread; column < row; column += size() >> spread) {
        *strided(entries, column, kPanel) = from[column] * inverse_pivot;
      }
    }
    barrier();
  }

 private:
  using Rows = RowSet<kLaneRows>;
  using Values = RowValues<kLaneRows>;

  template <class Work>
  DSML_HD void for_row_sets(int count, const Work& work) const {
    DSML_DEVICE_NO_UNROLL
    for (int first = rank(); first < count; first += kLaneRows * size()) work(Rows{first, size(), count});
  }

  DSML_HD static Values load(const double* from, Rows rows) {
    Values values;
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kLaneRows; ++index) values.at[index] = from[rows[index]];
    return values;
  }

  /// Backwards, so that the first row's value is the last to land there.
  DSML_HD static void store(const Values& values, Rows rows, double* to) {
    DSML_DEVICE_UNROLL
    for (int index = kLaneRows - 1; index >= 0; --index) to[rows[index]] = values.at[index];
  }

  DSML_HD static double weigh(const Values& values, const double* weights, Rows rows) {
    return values.dot(Values::or_zero(weights, rows));
  }

  [[nodiscard]] DSML_HD double* expansion_room() const { return strided(scratch_, kMaxGroup, size()); }

  /// Gives every lane the same totals. There must be another barrier before `room` is written again.
  template <int kCount>
  DSML_HD void add_over_block(double (&sums)[kCount], double* room) const {
    const LanePlace place(block_);
    DSML_DEVICE_UNROLL
    for (double& sum : sums) sum = block_.warp_sum(sum);
    if (place.warps > 1 && place.lane == 0) {
      DSML_DEVICE_UNROLL
      for (int index = 0; index < kCount; ++index) strided(room, place.warp, kCount)[index] = sums[index];
    }
    barrier();
    DSML_DEVICE_NO_UNROLL
    for (int warp = 0; place.warps > 1 && warp < place.warps; ++warp) {
      DSML_DEVICE_UNROLL
      for (int index = 0; index < kCount; ++index)
        sums[index] = (warp == 0 ? 0 : sums[index]) + strided(room, warp, kCount)[index];
    }
  }

  template <int kCount>
  DSML_HD void gram_of(Columns columns, const double* vector, int count, double* results) const {
    // Row j has its products with columns 0 to j, then with `vector`.
    constexpr int kSums = kCount * (kCount + 3) / 2;
    double sums[kSums] = {};
    DSML_DEVICE_NO_UNROLL
    for (int row = rank(); row < count; row += size()) {
      DSML_DEVICE_UNROLL
      for (int side = 0, slot = 0; side < kCount; ++side) {
        DSML_DEVICE_UNROLL
        for (int other = 0; other <= side; ++other) sums[slot++] += columns[side][row] * columns[other][row];
        sums[slot++] += columns[side][row] * vector[row];
      }
    }
    add_over_block(sums, scratch_);
    if (rank() != 0) return;
    DSML_DEVICE_UNROLL
    for (int side = 0, slot = 0; side < kCount; ++side) {
      DSML_DEVICE_UNROLL
      for (int other = 0; other <= side; ++other) strided(results, side, kGramPitch)[other] = sums[slot++];
      strided(results, side, kGramPitch)[kMaxGroup] = sums[slot++];
    }
  }

  Block block_;
  double* scratch_;
};

}  // namespace dsml::kernels
