// kernels::profile for vectors of pairs of points. Highway includes this once for each target.
#if defined(DSML_SIMD_PROFILE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DSML_SIMD_PROFILE_INL
#undef DSML_SIMD_PROFILE_INL
#else
#define DSML_SIMD_PROFILE_INL
#endif

#include <hwy/contrib/math/math-inl.h>

#include <numbers>
#include <type_traits>

#include "host/numeric/simd_exp-inl.hpp"
#include "kernels/covariance.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::numeric::HWY_NAMESPACE {

using kernels::Family;

/// Highway's sine is accurate only near the origin.
HWY_INLINE Vector sine(Vector angle) {
  const Vector turn = splat(2 * std::numbers::pi);
  const Vector reduced = hn::NegMulAdd(hn::Round(hn::Div(angle, turn)), turn, angle);
  return hn::CallSin(Tag{}, hn::Min(hn::Max(reduced, hn::Neg(turn)), turn));
}

/// What distances are multiplied by, so that their square needs no further scaling.
constexpr double distance_unit(Family family) {
  // The square root of log2(e) / 2.
  return family == Family::kSe || family == Family::kPeriodic ? 0.8493218002880191 : 1;
}

/// The x in 2^-x that the correlation is, or for Matern kernels ends in, at a squared distance.
template <Family kFamily>
HWY_INLINE Vector exponent(const kernels::Term& term, Vector squared) {
  using std::numbers::log2e;
  if constexpr (kFamily == Family::kMatern32 || kFamily == Family::kMatern52) {
    return hn::Min(hn::Sqrt(hn::Mul(squared, splat((kFamily == Family::kMatern32 ? 3 : 5) * log2e * log2e))),
                   splat(2 * kCutoff));
  } else if constexpr (kFamily == Family::kRq) {
    return hn::Mul(hn::CallLog1p(Tag{}, hn::Min(hn::Mul(squared, splat(0.5 / term.alpha)), splat(1e300))),
                   splat(term.alpha * log2e));
  } else {
    return squared;
  }
}

struct VectorProfile {
  HWY_INLINE VectorProfile() = default;
  HWY_INLINE VectorProfile(Vector of_value, Vector of_decay) : value(of_value), decay(of_decay) {}

  Vector value;
  Vector decay;
};

/// As kernels::profile, given `tail`, which is a multiple of 2^-exponent.
template <Family kFamily>
HWY_INLINE VectorProfile profile(const kernels::Term& term, Vector squared, Vector exponent, Vector tail) {
  if constexpr (kFamily == Family::kMatern32 || kFamily == Family::kMatern52) {
    const Vector root = hn::Mul(exponent, splat(std::numbers::ln2));
    const Vector value = hn::MulAdd(root, tail, tail);
    if constexpr (kFamily == Family::kMatern32) return {value, hn::Mul(tail, splat(3))};
    return {hn::MulAdd(hn::Mul(root, root), hn::Mul(tail, splat(1.0 / 3)), value), hn::Mul(value, splat(5.0 / 3))};
  } else if constexpr (kFamily == Family::kRq) {
    return {tail, hn::Div(tail, hn::MulAdd(squared, splat(0.5 / term.alpha), splat(1)))};
  } else {
    return {tail, tail};
  }
}

/// As many vectors side by side as the registers hold. A sine or logarithm is a call, which keeps none.
constexpr int side_by_side(Family family) {
  if (family == Family::kRq || family == Family::kPeriodic || kLanes < 4) return 2;
  return kLanes == 8 && family == Family::kSe ? 8 : 4;
}

/// The profiles of one term, times its variance. `differences(feature)` gives kCount vectors.
template <Family kFamily, int kCount, class Differences>
HWY_INLINE Vectors<kCount, VectorProfile> profiles(const kernels::Term& term, const Differences& differences) {
  Vectors<kCount> squared = zeros<kCount>();
  for (int axis = 0; axis < term.axes; ++axis) {
    const Vectors<kCount> along = differences(term.feature[axis]);
    const Vector scale =
        splat(distance_unit(kFamily) * term.scale[axis] / (kFamily == Family::kPeriodic ? term.frequency[axis] : 1));
#pragma GCC unroll 8
    for (int vector = 0; vector < kCount; ++vector) {
      Vector distance = along[vector];
      if constexpr (kFamily == Family::kPeriodic) distance = sine(hn::Mul(distance, splat(term.frequency[axis])));
      distance = hn::Mul(distance, scale);
      squared[vector] = hn::MulAdd(distance, distance, squared[vector]);
    }
  }
  Vectors<kCount> exponents;
#pragma GCC unroll 8
  for (int vector = 0; vector < kCount; ++vector) exponents[vector] = exponent<kFamily>(term, squared[vector]);
  const Vectors<kCount> tails = halve(splat(term.variance), exponents);
  Vectors<kCount, VectorProfile> result;
#pragma GCC unroll 8
  for (int vector = 0; vector < kCount; ++vector) {
    result[vector] = profile<kFamily>(term, squared[vector], exponents[vector], tails[vector]);
  }
  return result;
}

/// Times slope_scale and the profile's decay, these are the term's slopes along one axis.
template <Family kFamily, std::size_t kCount>
HWY_INLINE Vectors<kCount> slope_distances(const kernels::Term& term, int axis, Vectors<kCount> differences) {
  for (std::size_t vector = 0; kFamily == Family::kPeriodic && vector < kCount; ++vector) {
    differences[vector] = sine(hn::Mul(differences[vector], splat(2 * term.frequency[axis])));
  }
  return differences;
}

template <Family kFamily>
HWY_INLINE double slope_scale(const kernels::Term& term, int axis) {
  return -term.scale[axis] * term.scale[axis] / (kFamily == Family::kPeriodic ? 2 * term.frequency[axis] : 1);
}

template <Family kFamily>
using FamilyTag = std::integral_constant<Family, kFamily>;

/// Calls `visit` with the FamilyTag of `family`. A constant term goes as a linear one without axes.
template <class Visit>
HWY_INLINE void with_family(Family family, const Visit& visit) {
  // The commonest goes round the jump table.
  if (family == Family::kSe) return visit(FamilyTag<Family::kSe>{});
  switch (family) {
    case Family::kMatern32:
      return visit(FamilyTag<Family::kMatern32>{});
    case Family::kMatern52:
      return visit(FamilyTag<Family::kMatern52>{});
    case Family::kRq:
      return visit(FamilyTag<Family::kRq>{});
    case Family::kPeriodic:
      return visit(FamilyTag<Family::kPeriodic>{});
    default:
      return visit(FamilyTag<Family::kLinear>{});
  }
}

}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
