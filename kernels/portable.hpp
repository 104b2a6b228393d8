// What lets one source compile for the host and for a CUDA device.
#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>

#ifdef __CUDACC__
#define DSML_HD __host__ __device__
#else
#define DSML_HD
#endif

// Inlining or unrolling the calls of the maths library would spill the sample kernel's registers.
#ifdef __CUDA_ARCH__
#define DSML_DEVICE_NOINLINE __noinline__
#define DSML_DEVICE_UNROLL _Pragma("unroll")
#define DSML_DEVICE_NO_UNROLL _Pragma("unroll 1")
#else
#define DSML_DEVICE_NOINLINE
#define DSML_DEVICE_UNROLL
#define DSML_DEVICE_NO_UNROLL
#endif

namespace dsml::kernels {

using Offset = std::int64_t;

inline constexpr double kPi = std::numbers::pi;

/// Past this a squared distance could overflow, so the rollout counts as diverged.
inline constexpr double kDivergence = 1e100;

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
