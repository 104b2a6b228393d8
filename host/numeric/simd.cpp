// Substitution with a growing factor, compiled by Highway for each instruction set.
#include "host/numeric/simd.hpp"

// Register blocks are arrays of vectors, which the sizeless vectors of SVE and RVV cannot be.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "host/numeric/simd.cpp"
#include <hwy/foreach_target.h>
// Must follow foreach_target.h.
#include <hwy/highway.h>

#include "host/numeric/simd_covariance-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::numeric::HWY_NAMESPACE {
namespace {

using kernels::Columns;
using kernels::Factor;
using kernels::kPanel;
using kernels::strided;

HWY_INLINE double total(Vector value) { return hn::GetLane(hn::SumOfLanes(Tag{}, value)); }

HWY_INLINE Vector first_lanes(int lanes, Vector value) { return hn::IfThenElseZero(hn::FirstN(Tag{}, lanes), value); }

double dot(const double* a, const double* b, int count) {
  Vectors<4> sums;
  sums[0] = sums[1] = sums[2] = sums[3] = hn::Zero(Tag{});
  int first = 0;
  for (; first + (4 * kLanes) <= count; first += 4 * kLanes) {
#pragma GCC unroll 4
    for (int vector = 0; vector < 4; ++vector) {
      sums[vector] = hn::MulAdd(load(a + first, vector), load(b + first, vector), sums[vector]);
    }
  }
  for (; first + kLanes <= count; first += kLanes) sums[0] = hn::MulAdd(load(a + first), load(b + first), sums[0]);
  if (first < count) {
    sums[1] =
        hn::MulAdd(first_lanes(count - first, load(a + first)), first_lanes(count - first, load(b + first)), sums[1]);
  }
  return total(hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3])));
}

/// Solves `height` rows from `first` on, holding kVectors by kColumns vectors in registers.
template <int kVectors, int kColumns>
HWY_NOINLINE void solve_rows(const Factor& factor, int first, int height, Columns columns) {
  const double* entries = factor.panel(first / kPanel) + (first % kPanel);
  Vectors<kVectors, Vectors<kColumns>> block;
#pragma GCC unroll 4
  for (int vector = 0; vector < kVectors; ++vector) {
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) {
      block[vector][side] = hn::Mul(load(columns[side] + first, vector), load(factor.inverse_pivots + first, vector));
    }
  }

  for (int column = 0; column < first; ++column, entries += kPanel) {
    Vectors<kColumns> solved;
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) solved[side] = splat(columns[side][column]);
#pragma GCC unroll 4
    for (int vector = 0; vector < kVectors; ++vector) {
      const Vector entry = pinned(load(entries, vector));
#pragma GCC unroll 4
      for (int side = 0; side < kColumns; ++side) {
        block[vector][side] = hn::NegMulAdd(entry, solved[side], block[vector][side]);
      }
    }
  }

#pragma GCC unroll 4
  for (int pivot = 0; pivot < kVectors; ++pivot) {
    const int lanes = std::min(kLanes, height - (pivot * kLanes));
    for (int lane = 0; lane < lanes; ++lane, entries += kPanel) {
      const auto pick = hn::IndicesFromVec(Tag{}, hn::Set(hn::RebindToSigned<Tag>{}, lane));
      Vectors<kColumns> solved;
#pragma GCC unroll 4
      for (int side = 0; side < kColumns; ++side) solved[side] = hn::TableLookupLanes(block[pivot][side], pick);
#pragma GCC unroll 4
      for (int vector = pivot; vector < kVectors; ++vector) {
        Vector entry = pinned(load(entries, vector));
        if (vector == pivot) entry = hn::IfThenZeroElse(hn::FirstN(Tag{}, lane + 1), entry);
#pragma GCC unroll 4
        for (int side = 0; side < kColumns; ++side) {
          block[vector][side] = hn::NegMulAdd(entry, solved[side], block[vector][side]);
        }
      }
    }
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) {
      store(block[pivot][side], lanes, strided(columns[side] + first, pivot, kLanes));
    }
  }
}

template <int kColumns>
void solve_columns(const Factor& factor, int rows, Columns columns) {
  // Only AVX-512 has the registers for sixteen sums.
  constexpr int kHeight = (kColumns == 4 && kLanes < 8 ? 2 : 4) * kLanes;
  for (int first = 0; first < rows; first += kHeight) {
    const int height = std::min(kHeight, rows - first);
    switch ((height + kLanes - 1) / kLanes) {
      case 1:
        solve_rows<1, kColumns>(factor, first, height, columns);
        break;
      case 2:
        solve_rows<2, kColumns>(factor, first, height, columns);
        break;
      case 3:
        solve_rows<3, kColumns>(factor, first, height, columns);
        break;
      default:
        solve_rows<4, kColumns>(factor, first, height, columns);
    }
  }
}

void solve(const Factor& factor, int rows, Columns columns) {
  constexpr std::array kByCount = {solve_columns<1>, solve_columns<2>, solve_columns<3>, solve_columns<4>};
  static_assert(kByCount.size() == kernels::kMaxGroup);
  kByCount[columns.count - 1](factor, rows, columns);
}

void solve_transposed(const Factor& factor, int rows, double* vector) {
  for (int first = kernels::round_up(rows, kPanel) - kPanel; first >= 0; first -= kPanel) {
    const int height = std::min(kPanel, rows - first);
    const double* panel = factor.panel(first / kPanel);
    for (int row = height - 1; row > 0; --row) {
      const double solved = vector[first + row];
      for (int column = first; column < first + row; ++column) {
        vector[column] -= strided(panel, column, kPanel)[row] * solved;
      }
    }
    for (int column = 0; column < first; ++column) {
      vector[column] -= dot(strided(panel, column, kPanel), vector + first, height);
    }
  }
  for (int row = 0; row < rows; ++row) vector[row] *= factor.inverse_pivots[row];
}

/// Rows that lie in one panel, written together because they share cache lines.
template <int kRows>
void append_rows(const Factor& factor, int first, Columns columns) {
  double* entries = factor.own_panel(first / kPanel) + (first % kPanel);
  std::array<double, kRows> scales{};
  std::copy_n(factor.inverse_pivots + first, kRows, scales.begin());
  for (int column = 0; column < first + kRows - 1; ++column, entries += kPanel) {
#pragma GCC unroll 4
    for (int row = 0; row < kRows; ++row) entries[row] = columns[row][column] * scales[row];
  }
}

void append(const Factor& factor, int first, Columns columns) {
  constexpr std::array kByCount = {append_rows<1>, append_rows<2>, append_rows<3>, append_rows<4>};
  for (int done = 0; done < columns.count;) {
    const int rows = std::min(columns.count - done, kPanel - ((first + done) % kPanel));
    kByCount[rows - 1](factor, first + done, {columns[done], columns.stride, rows});
    done += rows;
  }
}

void fill_algebra(SimdAlgebra* algebra) {
  *algebra = {hwy::TargetName(HWY_TARGET), dot, add_scaled, covariances, solve, solve_transposed, append};
}

}  // namespace
}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dsml::numeric {

HWY_EXPORT(fill_algebra);

SimdAlgebra simd_algebra() {
  SimdAlgebra algebra{};
  HWY_DYNAMIC_DISPATCH(fill_algebra)(&algebra);
  return algebra;
}

}  // namespace dsml::numeric
#endif
