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
#include "kernels/gp/covariance.hpp"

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
  return family == Family::kSe ? 0.8493218002880191 : 1;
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

/// As many vectors side by side as the registers hold. A logarithm is a call, which keeps none.
constexpr int side_by_side(Family family) {
  if (family == Family::kRq || kLanes < 4) return 2;
  return kLanes == 8 && family == Family::kSe ? 8 : 4;
}

/// The profiles of one term, times its variance. `distances(axis)` gives kCount vectors.
template <Family kFamily, int kCount, class Distances>
HWY_INLINE Vectors<kCount, VectorProfile> profiles(const kernels::Term& term, const Distances& distances) {
  Vectors<kCount> squared = zeros<kCount>();
  for (int axis = 0; axis < term.axes; ++axis) {
    const Vectors<kCount> along = distances(axis);
    const Vector scale = splat(distance_unit(kFamily) * term.scale[axis]);
#pragma GCC unroll 8
    for (int vector = 0; vector < kCount; ++vector) {
      const Vector distance = hn::Mul(along[vector], scale);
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

/// Times a difference and the profile's decay, this is the term's slope along one axis.
HWY_INLINE double slope_scale(const kernels::Term& term, int axis) { return -term.scale[axis] * term.scale[axis]; }

template <Family kFamily>
using FamilyTag = std::integral_constant<Family, kFamily>;

/// Calls `visit` with the FamilyTag of `family`. A constant term goes as a linear one without axes.
template <class Visit>
HWY_INLINE void with_family(Family family, const Visit& visit) {
  // The commonest goes round the jump table.
  if (family == Family::kSe || family == Family::kPeriodic) return visit(FamilyTag<Family::kSe>{});
  switch (family) {
    case Family::kMatern32:
      return visit(FamilyTag<Family::kMatern32>{});
    case Family::kMatern52:
      return visit(FamilyTag<Family::kMatern52>{});
    case Family::kRq:
      return visit(FamilyTag<Family::kRq>{});
    default:
      return visit(FamilyTag<Family::kLinear>{});
  }
}

/// Such a term goes through GeneralTerm, and the others through code for their family alone.
HWY_INLINE bool is_general(const kernels::Term& term) { return term.has_periods || term.has_gain(); }

inline constexpr int kGeneralCount = 2;

/// Any term, with its periods and its gain, at kGeneralCount vectors of pairs of points. `Pairs` has
/// `point(feature)`, and `row(feature, vector)` for the other point of each pair.
template <class Pairs>
class GeneralTerm {
 public:
  using Values = Vectors<kGeneralCount>;

  HWY_INLINE GeneralTerm(const kernels::Term& term, const Pairs& pairs) : term_(term), pairs_(pairs) {
    with_family(term.family, [&](auto family) HWY_ATTR {
      if constexpr (family() == Family::kLinear) {
        set_affine();
      } else {
        shapes_ = profiles<family(), kGeneralCount>(term, [&](int axis) HWY_ATTR { return distances(axis, 1); });
      }
    });
  }

  [[nodiscard]] HWY_INLINE Vector value(int vector) const { return gained(shapes_[vector].value, vector); }

  /// Calls `add(feature, vector, slope)` for each part of the slopes along the point's features.
  template <class Add>
  HWY_INLINE void add_slopes(const Add& add) const {
    for (int axis = 0; axis < term_.axes; ++axis) {
      const bool is_linear = term_.family == Family::kLinear;
      const Values along = is_linear ? from_rows(axis, splat(term_.centre[axis])) : distances(axis, 2);
      const Vector scale = splat(slope_scale(term_, axis));
      for (int vector = 0; vector < kGeneralCount; ++vector) {
        add(term_.feature[axis], vector, gained(hn::Mul(hn::Mul(along[vector], scale), shapes_[vector].decay), vector));
      }
    }
    for (int vector = 0; term_.has_gain() && vector < kGeneralCount; ++vector) {
      add(term_.times, vector, hn::Mul(shapes_[vector].value, pairs_.row(term_.times, vector)));
    }
  }

 private:
  [[nodiscard]] HWY_INLINE Vector gained(Vector value, int vector) const {
    if (!term_.has_gain()) return value;
    return hn::Mul(value, hn::Mul(pairs_.point(term_.times), pairs_.row(term_.times, vector)));
  }

  [[nodiscard]] HWY_INLINE Values from_rows(int axis, Vector to) const {
    Values result;
    for (int vector = 0; vector < kGeneralCount; ++vector) {
      result[vector] = hn::Sub(to, pairs_.row(term_.feature[axis], vector));
    }
    return result;
  }

  /// As kernels::chord at `harmonic` times the frequency, along an axis that has one.
  [[nodiscard]] HWY_INLINE Values distances(int axis, int harmonic) const {
    Values result = from_rows(axis, pairs_.point(term_.feature[axis]));
    const double frequency = harmonic * term_.frequency[axis];
    for (int vector = 0; frequency != 0 && vector < kGeneralCount; ++vector) {
      result[vector] = hn::Mul(sine(hn::Mul(result[vector], splat(frequency))), splat(1 / frequency));
    }
    return result;
  }

  /// With the variance as its decay, a linear term's slopes have the form of the others'.
  HWY_INLINE void set_affine() {
    for (int vector = 0; vector < kGeneralCount; ++vector) {
      shapes_[vector] = {splat(term_.family == Family::kConstant ? term_.variance : 0), splat(term_.variance)};
    }
    for (int axis = 0; axis < term_.axes; ++axis) {
      const Vector centre = splat(term_.centre[axis]);
      const Vector lever =
          hn::Mul(hn::Sub(centre, pairs_.point(term_.feature[axis])), splat(term_.slope_variance(axis)));
      const Values along = from_rows(axis, centre);
      for (int vector = 0; vector < kGeneralCount; ++vector) {
        shapes_[vector].value = hn::MulAdd(lever, along[vector], shapes_[vector].value);
      }
    }
  }

  const kernels::Term& term_;
  const Pairs& pairs_;
  Vectors<kGeneralCount, VectorProfile> shapes_;
};

}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
