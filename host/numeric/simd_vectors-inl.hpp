// What all the vector code is built from. Highway includes this once for each target.
#if defined(DSML_SIMD_VECTORS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DSML_SIMD_VECTORS_INL
#undef DSML_SIMD_VECTORS_INL
#else
#define DSML_SIMD_VECTORS_INL
#endif

#include <hwy/highway.h>

#include "kernels/basics.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::numeric::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using kernels::strided;
using Tag = hn::CappedTag<double, 8>;
using Vector = hn::Vec<Tag>;
constexpr int kLanes = static_cast<int>(hn::MaxLanes(Tag{}));

HWY_INLINE Vector splat(double value) { return hn::Set(Tag{}, value); }
HWY_INLINE Vector load(const double* from, int vector = 0) { return hn::LoadU(Tag{}, strided(from, vector, kLanes)); }

/// Makes the compiler compute `value` here and keep it in a register. GCC otherwise reloads a
/// vector for each use, and puts chains of operations one after another.
HWY_INLINE Vector pinned(Vector value) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
  asm volatile("" : "+v"(value.raw));
#endif
  return value;
}

/// Hides where a pointer came from. GCC otherwise works out an address of its own for each load near it.
HWY_INLINE const double* opaque(const double* pointer) {
  asm("" : "+r"(pointer));
  return pointer;
}

/// Stores the first `lanes` lanes, which may be more than there are.
HWY_INLINE void store(Vector value, int lanes, double* to) {
  if (lanes >= kLanes) {
    hn::StoreU(value, Tag{}, to);
  } else {
    hn::BlendedStore(value, hn::FirstN(Tag{}, lanes), Tag{}, to);
  }
}

/// std::array would not do: its constructor is compiled for the baseline, and cannot take in NEON's.
template <std::size_t kCount, class Item = Vector>
struct Vectors {
  HWY_INLINE Vectors() = default;
  HWY_INLINE Item& operator[](std::size_t index) { return items[index]; }
  HWY_INLINE const Item& operator[](std::size_t index) const { return items[index]; }

  Item items[kCount];
};

HWY_INLINE double total(Vector value) { return hn::GetLane(hn::SumOfLanes(Tag{}, value)); }

/// Zeros in the other lanes.
HWY_INLINE Vector first_lanes(int lanes, Vector value) { return hn::IfThenElseZero(hn::FirstN(Tag{}, lanes), value); }

template <std::size_t kCount>
HWY_INLINE Vectors<kCount> zeros() {
  Vectors<kCount> result;
#pragma GCC unroll 16
  for (std::size_t vector = 0; vector < kCount; ++vector) result[vector] = hn::Zero(Tag{});
  return result;
}

/// Of the vectors laid end to end, the even lanes and then the odd ones. The calls are unqualified
/// because the scalar target, which never gets here, lacks them.
template <std::size_t kCount>
HWY_INLINE Vectors<kCount> unzipped(const Vectors<kCount>& vectors) {
  Vectors<kCount> result;
#pragma GCC unroll 4
  for (std::size_t pair = 0; pair < kCount / 2; ++pair) {
    result[pair] = ConcatEven(Tag{}, vectors[(2 * pair) + 1], vectors[2 * pair]);
    result[pair + (kCount / 2)] = ConcatOdd(Tag{}, vectors[(2 * pair) + 1], vectors[2 * pair]);
  }
  return result;
}

template <std::size_t kCount, std::size_t kDone = 1>
HWY_INLINE Vectors<kCount> transposed(const Vectors<kCount>& square) {
  if constexpr (kDone == kCount) {
    return square;
  } else {
    return transposed<kCount, 2 * kDone>(unzipped(square));
  }
}

/// Lane i gets the total of vector i, of which there are kLanes.
template <std::size_t kCount>
HWY_INLINE Vector totals(const Vectors<kCount>& vectors) {
  if constexpr (kCount == 1) {
    return vectors[0];
  } else {
    const Vectors<kCount> halves = unzipped(vectors);
    Vectors<kCount / 2> sums;
#pragma GCC unroll 4
    for (std::size_t pair = 0; pair < kCount / 2; ++pair)
      sums[pair] = hn::Add(halves[pair], halves[pair + (kCount / 2)]);
    return totals(sums);
  }
}

}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
