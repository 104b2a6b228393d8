// Substitution with a growing factor. Highway includes this once for each target.
//
// A panel has kLinePanel rows, and zeros on and above the diagonal. A sample's last panel is *open*
// until it is full: its rows lie whole, one after another, in the place of the next panel. So
// appending a row writes an eighth of the cache lines that it would in a closed panel.
//
// Most of an exact sample's time is here. Each entry that is read serves only one multiply-add for
// each task, so the L2 cache sets the pace. Prefetching does not help.
#if defined(DSML_SIMD_FACTOR_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DSML_SIMD_FACTOR_INL
#undef DSML_SIMD_FACTOR_INL
#else
#define DSML_SIMD_FACTOR_INL
#endif

#include <algorithm>
#include <array>
#include <utility>

#include "host/backend/cpu/simd.hpp"
#include "host/numeric/simd_products-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::backend::HWY_NAMESPACE {

using namespace numeric::HWY_NAMESPACE;

using kernels::Factor;
using kernels::kMaxGroup;

constexpr int kVectorsPerLine = kLinePanel / kLanes;

HWY_INLINE double* open_row(const Factor& factor, int row) {
  const int next = (row / kLinePanel) + 1;
  return strided(factor.own_panel<kLinePanel>(next), row % kLinePanel, kernels::Offset{next} * kLinePanel);
}

/// The first `rows` rows of a factor. Shared rows are never open, and need nothing of a sample's own.
struct Rows {
  HWY_INLINE Rows(const Factor& whole, int rows)
      : factor(whole.leading<kLinePanel>(rows)),
        closed(rows <= whole.shared_rows ? rows : rows / kLinePanel * kLinePanel) {}

  Factor factor;
  int closed;
};

/// Solves `height` rows from `first` on, holding kVectors by kColumns vectors in registers. An entry
/// goes through the same operations whatever those two are, so the blocking never changes a bit.
template <int kVectors, int kColumns>
HWY_NOINLINE void solve_block(const Factor& factor, int first, int height, double* const* all_columns) {
  Vectors<kColumns, double*> columns;
  Vectors<kVectors, const double*> entries;
  Vectors<kVectors, Vectors<kColumns>> block;
#pragma GCC unroll 4
  for (int side = 0; side < kColumns; ++side) columns[side] = all_columns[side];
#pragma GCC unroll 8
  for (int vector = 0; vector < kVectors; ++vector) {
    const unsigned row = first + (vector * kLanes);
    entries[vector] = factor.panel<kLinePanel>(row / kLinePanel) + (row % kLinePanel);
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) {
      block[vector][side] = hn::Mul(load(columns[side] + row), load(factor.inverse_pivots + row));
    }
  }

  kernels::Offset column = 0;
  const auto subtract = [&](const Vectors<kColumns>& solved, int from_vector) HWY_ATTR {
#pragma GCC unroll 8
    for (int vector = from_vector; vector < kVectors; ++vector) {
      const Vector entry = pinned(load(strided(entries[vector], column, kLinePanel)));
#pragma GCC unroll 4
      for (int side = 0; side < kColumns; ++side) {
        block[vector][side] = hn::NegMulAdd(entry, solved[side], block[vector][side]);
      }
    }
  };
  for (; column < first; ++column) {
    Vectors<kColumns> solved;
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) solved[side] = splat(columns[side][column]);
    subtract(solved, 0);
  }

#pragma GCC unroll 8
  for (int pivot = 0; pivot < kVectors; ++pivot) {
    const bool is_last = pivot + 1 == kVectors;
    const int lanes = is_last ? height - (pivot * kLanes) : kLanes;
    const hn::RebindToSigned<Tag> integers;
    auto pick = hn::Zero(integers);
#pragma GCC unroll 1
    for (int lane = is_last ? 1 : 0; lane < lanes; ++lane, ++column) {
      Vectors<kColumns> solved;
#pragma GCC unroll 4
      for (int side = 0; side < kColumns; ++side) {
        solved[side] = hn::TableLookupLanes(block[pivot][side], hn::IndicesFromVec(Tag{}, pick));
      }
      pick = hn::Add(pick, hn::Set(integers, 1));
      subtract(solved, pivot);
    }
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) {
      store(block[pivot][side], lanes, strided(columns[side] + first, pivot, kLanes));
    }
  }
}

constexpr int kMostVectors = 8;

/// As many as leave a register for each column and one for the entry.
constexpr int tallest_block(int columns) {
  constexpr int kRegisters = kLanes == 8 ? 32 : 16;
  return std::min(kLanes < 4 ? 4 : kMostVectors, (kRegisters - columns - 1) / columns);
}

template <int kColumns, int... kIndex>
constexpr auto blocks_by_height(std::integer_sequence<int, kIndex...> /*indices*/) {
  return std::array{solve_block<std::min(kIndex + 1, tallest_block(kColumns)), kColumns>...};
}

inline void solve_closed(const Factor& factor, int from, int rows, double* const* columns, int count) {
  constexpr std::make_integer_sequence<int, kMostVectors> kHeights;
  static constexpr std::array kBlocks = {blocks_by_height<1>(kHeights), blocks_by_height<2>(kHeights),
                                         blocks_by_height<3>(kHeights), blocks_by_height<4>(kHeights)};
  static constexpr std::array kTallest = {tallest_block(1), tallest_block(2), tallest_block(3), tallest_block(4)};
  static_assert(kBlocks.size() == kMaxGroup);
  const int tallest = kTallest[std::min(count, kMaxGroup) - 1];
  // A short block is slow, so it goes first, where the rows are short too.
  int vectors = (((rows - from + kLanes - 1) / kLanes - 1) % tallest) + 1;
  for (int first = from; first < rows; first += vectors * kLanes, vectors = tallest) {
    for (int done = 0; done < count; done += kMaxGroup) {
      kBlocks[std::min(count - done, kMaxGroup) - 1][vectors - 1](
          factor, first, std::min(vectors * kLanes, rows - first), columns + done);
    }
  }
}

/// Solves kRows open rows from `first` on. `closed` is the first row of their panel.
template <int kRows, int kColumns>
HWY_INLINE void solve_open_rows(const Factor& factor, int closed, int first, Columns columns) {
  const double* rows = open_row(factor, first);
  const int width = closed + kLinePanel;
  Vectors<kRows, Vectors<kColumns>> sums;
#pragma GCC unroll 4
  for (int row = 0; row < kRows; ++row) sums[row] = zeros<kColumns>();
  for (int done = 0; done < closed; done += kLanes) {
    Vectors<kColumns> solved;
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) solved[side] = load(columns[side] + done);
#pragma GCC unroll 4
    for (int row = 0; row < kRows; ++row) {
      const Vector entry = pinned(load(strided(rows, row, width) + done));
#pragma GCC unroll 4
      for (int side = 0; side < kColumns; ++side) sums[row][side] = hn::MulAdd(entry, solved[side], sums[row][side]);
    }
  }
#pragma GCC unroll 4
  for (int row = 0; row < kRows; ++row) {
    std::array<double, kColumns> values;
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) {
      values[side] = (columns[side][first + row] * factor.inverse_pivots[first + row]) - total(sums[row][side]);
    }
#pragma GCC unroll 1
    for (int before = closed; before < first + row; ++before) {
#pragma GCC unroll 4
      for (int side = 0; side < kColumns; ++side)
        values[side] -= strided(rows, row, width)[before] * columns[side][before];
    }
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) columns[side][first + row] = values[side];
  }
}

template <int kColumns>
void solve_open(const Factor& factor, int closed, int rows, Columns columns) {
  int row = closed;
  if constexpr (tallest_block(kColumns) >= 4) {
    for (; row + 4 <= rows; row += 4) solve_open_rows<4, kColumns>(factor, closed, row, columns);
  }
  for (; row + 2 <= rows; row += 2) solve_open_rows<2, kColumns>(factor, closed, row, columns);
  if (row < rows) solve_open_rows<1, kColumns>(factor, closed, row, columns);
}

inline void solve(const Factor& factor, int from, int rows, Columns columns) {
  const Rows part(factor, rows);
  std::array<double*, kMaxGroup> pointers{};
  for (int side = 0; side < columns.count; ++side) pointers[side] = columns[side];
  solve_closed(part.factor, from, part.closed, pointers.data(), columns.count);
  static constexpr std::array kByCount = {solve_open<1>, solve_open<2>, solve_open<3>, solve_open<4>};
  kByCount[columns.count - 1](factor, part.closed, rows, columns);
}

inline void solve_shared(const Factor& factor, double* const* columns, int count) {
  if (count > 0) solve_closed(factor, 0, full_shared_rows(factor), columns, count);
}

inline void solve_transposed(const Factor& factor, int rows, double* vector) {
  const Rows part(factor, rows);
  for (int row = rows - 1; row >= part.closed; --row) add_scaled(-vector[row], open_row(factor, row), row, vector);
  for (int first = kernels::round_up(part.closed, kLinePanel) - kLinePanel; first >= 0; first -= kLinePanel) {
    const double* panel = part.factor.panel<kLinePanel>(first / kLinePanel);
    std::array<double, kLinePanel> solved{};
    for (int row = std::min(kLinePanel, part.closed - first) - 1; row >= 0; --row) {
      const double* entries = strided(panel, first + row, kLinePanel);
      double value = vector[first + row];
      for (int later = kLinePanel - 1; later > row; --later) value -= entries[later] * solved[later];
      vector[first + row] = solved[row] = value;
    }
    for (int column = 0; column < first; column += kLanes) {
      Vectors<kLanes> sums = zeros<kLanes>();
#pragma GCC unroll 8
      for (int lane = 0; lane < kLanes; ++lane) {
#pragma GCC unroll 8
        for (int piece = 0; piece < kVectorsPerLine; ++piece) {
          sums[lane] = hn::MulAdd(load(strided(panel, column + lane, kLinePanel), piece), load(solved.data(), piece),
                                  sums[lane]);
        }
      }
      store(hn::Sub(load(vector + column), totals(sums)), kLanes, vector + column);
    }
  }
  for (int row = 0; row < rows; ++row) vector[row] *= factor.inverse_pivots[row];
}

inline void solve_transposed_batch(const Factor& factor, int rows, int count, double* batch) {
  std::fill(strided(batch, rows, kBatch), strided(batch, kernels::round_up(rows, kLinePanel), kBatch), 0.0);
  for (int first = kernels::round_up(rows, kLinePanel) - kLinePanel; first >= 0; first -= kLinePanel) {
    const double* panel = factor.shared + kernels::panel_offset<kLinePanel>(first / kLinePanel);
    for (double* lanes = batch; lanes < batch + count; lanes += kLanes) {
      Vectors<kLinePanel> solved;
      const auto reduced = [&](int column, int from_row) HWY_ATTR {
        Vector value = load(strided(lanes, column, kBatch));
#pragma GCC unroll 8
        for (int row = kLinePanel - 1; row >= from_row; --row) {
          value = hn::NegMulAdd(splat(strided(panel, column, kLinePanel)[row]), solved[row], value);
        }
        return value;
      };
#pragma GCC unroll 8
      for (int row = kLinePanel - 1; row >= 0; --row) {
        solved[row] = reduced(first + row, row + 1);
        store(hn::Mul(solved[row], splat(factor.inverse_pivots[first + row])), kLanes,
              strided(lanes, first + row, kBatch));
      }
      for (int column = 0; column < first; ++column) store(reduced(column, 0), kLanes, strided(lanes, column, kBatch));
    }
  }
}

inline void close_panel(const Factor& factor, int index) {
  const int width = (index + 1) * kLinePanel;
  const double* rows = open_row(factor, index * kLinePanel);
  double* panel = factor.own_panel<kLinePanel>(index);
  for (int column = 0; column < width; column += kLanes) {
    for (int row = 0; row < kLinePanel; row += kLanes) {
      Vectors<kLanes> square;
#pragma GCC unroll 8
      for (int lane = 0; lane < kLanes; ++lane) square[lane] = load(strided(rows, row + lane, width) + column);
      square = transposed(square);
#pragma GCC unroll 8
      for (int lane = 0; lane < kLanes; ++lane)
        store(square[lane], kLanes, strided(panel, column + lane, kLinePanel) + row);
    }
  }
}

/// A sample's first rows share their panel with the last shared ones.
inline void open_shared_rows(const Factor& factor) {
  const int first = full_shared_rows(factor);
  for (int row = first; row < factor.shared_rows; ++row) {
    double* entries = open_row(factor, row);
    const double* shared = factor.shared + kernels::factor_index<kLinePanel>(row, 0);
    for (int column = 0; column < first + kLinePanel; ++column) entries[column] = *strided(shared, column, kLinePanel);
  }
}

inline void append(const Factor& factor, int first, Columns columns) {
  if (first == factor.shared_rows) open_shared_rows(factor);
  for (int row = first; row < first + columns.count; ++row) {
    const double* column = columns[row - first];
    const Vector scale = splat(factor.inverse_pivots[row]);
    double* entries = open_row(factor, row);
    const int diagonal = row / kLinePanel * kLinePanel;
    for (int done = 0; done < diagonal; done += kLanes)
      store(hn::Mul(load(column + done), scale), kLanes, entries + done);
    for (int done = diagonal; done < diagonal + kLinePanel; done += kLanes) {
      store(first_lanes(std::max(0, row - done), hn::Mul(load(column + done), scale)), kLanes, entries + done);
    }
    if (row + 1 == diagonal + kLinePanel) close_panel(factor, row / kLinePanel);
  }
}

}  // namespace dsml::backend::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
