// Small helpers that hold in any precision.
#pragma once

#include "portable.hpp"

namespace dsml::kernels {

using Offset = std::int64_t;

struct Pair {
  double first;
  double second;
};

/// False for NaN too.
DSML_HD inline bool is_tame(double value) { return std::fabs(value) <= kDivergence; }

template <class T>
DSML_HD constexpr T smaller(T a, T b) {
  return b < a ? b : a;
}

template <class T>
DSML_HD constexpr T larger(T a, T b) {
  return a < b ? b : a;
}

DSML_HD constexpr int round_up(int value, int multiple) { return (value + multiple - 1) / multiple * multiple; }

/// Element `index` of an array whose elements are `stride` apart, without 32-bit overflow.
template <class T>
DSML_HD constexpr T* strided(T* base, Offset index, Offset stride) {
  return base + (index * stride);
}

}  // namespace dsml::kernels
