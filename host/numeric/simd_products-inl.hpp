// Dot products, several to a pass. Highway includes this once for each target.
#if defined(DSML_SIMD_PRODUCTS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DSML_SIMD_PRODUCTS_INL
#undef DSML_SIMD_PRODUCTS_INL
#else
#define DSML_SIMD_PRODUCTS_INL
#endif

#include <algorithm>
#include <array>

#include "host/numeric/simd_vectors-inl.hpp"
#include "kernels/gp/factor.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::numeric::HWY_NAMESPACE {

using kernels::Columns;

inline void add_scaled(double factor, const double* from, int count, double* to) {
  for (int first = 0; first < count; first += kLanes) {
    store(hn::MulAdd(splat(factor), load(from + first), load(to + first)), count - first, to + first);
  }
}

template <int kColumns>
void products_of(const double* columns, int stride, const double* vector, int count, double* results) {
  // Enough sums side by side to hide the latency of each.
  constexpr int kDepth = kColumns == 1 ? 4 : 2;
  Vectors<kColumns, Vectors<kDepth>> sums;
#pragma GCC unroll 4
  for (int side = 0; side < kColumns; ++side) sums[side] = zeros<kDepth>();
  const auto add = [&](int depth, int first, int lanes) HWY_ATTR {
    const auto read = [&](const double* from) HWY_ATTR {
      return lanes < kLanes ? first_lanes(lanes, load(from + first)) : load(from + first);
    };
    const Vector common = read(vector);
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) {
      sums[side][depth] = hn::MulAdd(common, read(strided(columns, side, stride)), sums[side][depth]);
    }
  };
  int first = 0;
  for (; first + (kDepth * kLanes) <= count; first += kDepth * kLanes) {
#pragma GCC unroll 4
    for (int depth = 0; depth < kDepth; ++depth) add(depth, first + (depth * kLanes), kLanes);
  }
  for (; first + kLanes <= count; first += kLanes) add(0, first, kLanes);
  if (first < count) add(1, first, count - first);
#pragma GCC unroll 4
  for (int side = 0; side < kColumns; ++side) {
    Vector sum = hn::Add(sums[side][0], sums[side][1]);
    if constexpr (kDepth == 4) sum = hn::Add(sum, hn::Add(sums[side][2], sums[side][3]));
    results[side] = total(sum);
  }
}

inline double dot(const double* a, const double* b, int count) {
  double sum = 0;
  products_of<1>(b, 0, a, count, &sum);
  return sum;
}

/// Four rows share a pass over the vector, and their last few entries are taken one by one, since a load would have to
/// wait for the stores just before it.
inline void solve_triangle(const double* row, int rows, double* vector) {
  constexpr int kBlock = 4;
  int first = 0;
  for (; first + kBlock <= rows; first += kBlock) {
    const std::array<const double*, kBlock> own = {row, row + first + 1, strided(row + 3, 2, first),
                                                   strided(row + 6, 3, first)};
    const int whole = std::max(0, first - kBlock) / kLanes * kLanes;
    Vectors<kBlock> sums = zeros<kBlock>();
    for (int column = 0; column < whole; column += kLanes) {
      const Vector common = load(vector + column);
#pragma GCC unroll 4
      for (int side = 0; side < kBlock; ++side) sums[side] = hn::MulAdd(common, load(own[side] + column), sums[side]);
    }
    std::array<double, kBlock> rests;
#pragma GCC unroll 4
    for (int side = 0; side < kBlock; ++side) rests[side] = vector[first + side] - total(sums[side]);
    for (int column = whole; column < first; ++column) {
#pragma GCC unroll 4
      for (int side = 0; side < kBlock; ++side) rests[side] -= own[side][column] * vector[column];
    }
#pragma GCC unroll 4
    for (int side = 0; side < kBlock; ++side) {
      const double solved = vector[first + side] = rests[side] * own[side][first + side];
#pragma GCC unroll 4
      for (int later = side + 1; later < kBlock; ++later) rests[later] -= own[later][first + side] * solved;
    }
    row = own[kBlock - 1] + first + kBlock;
  }
  for (; first < rows; row += ++first) vector[first] = (vector[first] - dot(row, vector, first)) * row[first];
}

inline void products(Columns columns, const double* vector, int count, double* sums) {
  static constexpr std::array kByCount = {products_of<1>, products_of<2>, products_of<3>, products_of<4>};
  constexpr int kMost = kByCount.size();
  for (int done = 0; done < columns.count; done += kMost) {
    kByCount[std::min(kMost, columns.count - done) - 1](columns[done], columns.stride, vector, count, sums + done);
  }
}

template <int kColumns>
void gram_of(Columns columns, const double* vector, int count, double* results) {
  Vectors<kColumns, Vectors<kColumns + 1>> sums;
#pragma GCC unroll 4
  for (int side = 0; side < kColumns; ++side) sums[side] = zeros<kColumns + 1>();
  const auto add = [&](int first, int lanes) HWY_ATTR {
    const auto read = [&](const double* from) HWY_ATTR {
      return lanes < kLanes ? first_lanes(lanes, load(from + first)) : load(from + first);
    };
    const Vector common = read(vector);
    Vectors<kColumns> entries;
#pragma GCC unroll 4
    for (int side = 0; side < kColumns; ++side) {
      entries[side] = read(columns[side]);
      sums[side][kColumns] = hn::MulAdd(entries[side], common, sums[side][kColumns]);
#pragma GCC unroll 4
      for (int other = 0; other <= side; ++other) {
        sums[side][other] = hn::MulAdd(entries[side], entries[other], sums[side][other]);
      }
    }
  };
  int first = 0;
  for (; first + kLanes <= count; first += kLanes) add(first, kLanes);
  if (first < count) add(first, count - first);
#pragma GCC unroll 4
  for (int side = 0; side < kColumns; ++side) {
    double* row = strided(results, side, kernels::kGramPitch);
    row[kernels::kMaxGroup] = total(sums[side][kColumns]);
#pragma GCC unroll 4
    for (int other = 0; other <= side; ++other) row[other] = total(sums[side][other]);
  }
}

inline void gram(Columns columns, const double* vector, int count, double* sums) {
  static constexpr std::array kByCount = {gram_of<1>, gram_of<2>, gram_of<3>, gram_of<4>};
  static_assert(kByCount.size() == kernels::kMaxGroup);
  kByCount[columns.count - 1](columns, vector, count, sums);
}

}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
