// What lets one source compile for the host and for a CUDA device.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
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

// For what is large and seldom called, or must be known to the compiler in full.
#ifdef __CUDA_ARCH__
#define DSML_NOINLINE __noinline__
#define DSML_UNROLL _Pragma("unroll")
#elif defined(__CUDACC__)
#define DSML_NOINLINE
#define DSML_UNROLL
#else
#define DSML_NOINLINE __attribute__((noinline))
#define DSML_UNROLL _Pragma("GCC unroll 4")
#endif

// For a short loop that GCC must vectorise itself, and not the loop around it.
#if defined(__GNUC__) && !defined(__clang__) && !defined(__CUDACC__)
#define DSML_SIMD _Pragma("GCC unroll 4")
#else
#define DSML_SIMD DSML_DEVICE_UNROLL
#endif

namespace dsml::kernels {

inline constexpr double kPi = std::numbers::pi;

/// Past this a squared distance could overflow, so the rollout counts as diverged.
inline constexpr double kDivergence = 1e100;

/// exp(-x) for x >= 0, to about one unit in the last place, and never below 1e-304. It has no branch, so a
/// GPU can overlap several; the library's exp has one for arguments that cannot occur here.
DSML_HD inline double decayed(double x) {
  constexpr double kRounder = 0x1.8p52;
  // The first has so few digits that its product with any power here is exact.
  constexpr double kLn2High = 0x1.62e42fee00000p-1;  // NOLINT(modernize-use-std-numbers)
  constexpr double kLn2Low = 0x1.a39ef35793c76p-33;
  x = x > 700 ? 700 : x;
  const double shifted = kRounder - (x * std::numbers::log2e);
  const double power = shifted - kRounder;
  const double rest = (-x - (power * kLn2High)) - (power * kLn2Low);
  double series = 1.0 / 479001600;
  double coefficient = series;
  DSML_DEVICE_UNROLL
  for (int order = 12; order > 0; --order) series = (series * rest) + (order == 1 ? 1 : coefficient *= order);
  std::uint64_t bits = 0;
  std::memcpy(&bits, &shifted, sizeof bits);
  bits = (bits + 1023) << 52U;
  double scale = 0;
  std::memcpy(&scale, &bits, sizeof scale);
  return series * scale;
}

}  // namespace dsml::kernels
