// kernels/covariance.hpp for a vector of rows at a time. Highway includes this once for each target.
#if defined(DSML_SIMD_COVARIANCE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DSML_SIMD_COVARIANCE_INL
#undef DSML_SIMD_COVARIANCE_INL
#else
#define DSML_SIMD_COVARIANCE_INL
#endif

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

#include <algorithm>
#include <array>
#include <numbers>

#include "kernels/covariance.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::numeric::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using kernels::Family;
using Tag = hn::CappedTag<double, 8>;
using Vector = hn::Vec<Tag>;
constexpr int kLanes = static_cast<int>(hn::MaxLanes(Tag{}));

HWY_INLINE Vector splat(double value) { return hn::Set(Tag{}, value); }
HWY_INLINE Vector load(const double* from, int vector = 0) {
  return hn::LoadU(Tag{}, kernels::strided(from, vector, kLanes));
}

/// Makes the compiler compute `value` here and keep it in a register. GCC otherwise reloads a
/// vector for each use, and puts chains of operations one after another.
HWY_INLINE Vector pinned(Vector value) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
  asm volatile("" : "+v"(value.raw));
#endif
  return value;
}

/// Stores the first `lanes` lanes, which may be more than there are.
HWY_INLINE void store(Vector value, int lanes, double* to) {
  if (lanes >= kLanes) {
    hn::StoreU(value, Tag{}, to);
  } else {
    hn::BlendedStore(value, hn::FirstN(Tag{}, lanes), Tag{}, to);
  }
}

/// Correlations below 2^-kCutoff become exactly zero: their products would be denormal, and slow.
constexpr double kCutoff = 150;

/// std::array would not do: its constructor is compiled for the baseline, and cannot take in NEON's.
template <std::size_t kCount, class Item = Vector>
struct Vectors {
  HWY_INLINE Vectors() = default;
  HWY_INLINE Item& operator[](std::size_t index) { return items[index]; }
  HWY_INLINE const Item& operator[](std::size_t index) const { return items[index]; }

  Item items[kCount];
};

/// 2^-x for x >= 0, to 2e-16, in half the operations of a general exp. Its chain of dependent
/// operations is long, so several vectors go through it side by side.
template <std::size_t kCount>
HWY_INLINE Vectors<kCount> halve(const Vectors<kCount>& x) {
  // A Chebyshev fit of 2^f on [-1/2, 1/2], highest power first.
  // NOLINTBEGIN(modernize-use-std-numbers)
  constexpr std::array kCoefficients = {7.072585949269223e-09,
                                        1.0208690299958306e-07,
                                        1.321544258792169e-06,
                                        1.5252657260200837e-05,
                                        0.0001540353044173605,
                                        0.0013333558230164974,
                                        0.009618129107606888,
                                        0.05550410866444772,
                                        0.24022650695910097,
                                        0.69314718055995,
                                        1.0};
  // NOLINTEND(modernize-use-std-numbers)
  // Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
  const Vector shifter = splat(0x1.8p52);
  Vectors<kCount> shifted;
  Vectors<kCount> fraction;
  Vectors<kCount> power;
#pragma GCC unroll 8
  for (std::size_t vector = 0; vector < kCount; ++vector) {
    shifted[vector] = hn::Sub(shifter, x[vector]);
    fraction[vector] = hn::Sub(hn::Sub(shifter, shifted[vector]), x[vector]);
    power[vector] = splat(kCoefficients[0]);
  }
#pragma GCC unroll 16
  for (std::size_t index = 1; index < kCoefficients.size(); ++index) {
#pragma GCC unroll 8
    for (std::size_t vector = 0; vector < kCount; ++vector) {
      power[vector] = pinned(hn::MulAdd(power[vector], fraction[vector], splat(kCoefficients[index])));
    }
  }
  const hn::RebindToSigned<Tag> bits;
#pragma GCC unroll 8
  for (std::size_t vector = 0; vector < kCount; ++vector) {
    const auto scaled =
        hn::Add(hn::BitCast(bits, power[vector]), hn::ShiftLeft<52>(hn::BitCast(bits, shifted[vector])));
    power[vector] = hn::IfThenElseZero(hn::Gt(shifted[vector], splat(0x1.8p52 - kCutoff)), hn::BitCast(Tag{}, scaled));
  }
  return power;
}

/// Highway's sine is accurate only near the origin.
HWY_INLINE Vector sine(Vector angle) {
  const Vector turn = splat(2 * std::numbers::pi);
  const Vector reduced = hn::NegMulAdd(hn::Round(hn::Div(angle, turn)), turn, angle);
  return hn::CallSin(Tag{}, hn::Min(hn::Max(reduced, hn::Neg(turn)), turn));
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
    return hn::Mul(squared, splat(log2e / 2));
  }
}

struct VectorProfile {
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

struct CovarianceCall {
  const double* point;
  kernels::Points rows;
  int count;
  double* values;
  int slope_stride;

  [[nodiscard]] double* slopes(int feature) const { return kernels::strided(values, feature + 1, slope_stride); }
};

/// One term at kCount vectors of rows, of which the last may be partly filled.
template <Family kFamily, bool kAdds, int kCount>
HWY_NOINLINE void radial_rows(const kernels::Term& term, const CovarianceCall& call, int first) {
  const int last_lanes = call.count - first - ((kCount - 1) * kLanes);
  const auto put = [last_lanes](Vector value, double* to, int vector) HWY_ATTR {
    store(kAdds ? hn::Add(value, load(to, vector)) : value, vector + 1 < kCount ? kLanes : last_lanes,
          kernels::strided(to, vector, kLanes));
  };
  Vectors<kCount> squared;
#pragma GCC unroll 8
  for (int vector = 0; vector < kCount; ++vector) squared[vector] = hn::Zero(Tag{});
  for (int axis = 0; axis < term.axes; ++axis) {
    const Vector coordinate = splat(call.point[term.feature[axis]]);
    const double* rows = call.rows.along(term.feature[axis]) + first;
    const Vector scale =
        splat(kFamily == Family::kPeriodic ? term.scale[axis] / term.frequency[axis] : term.scale[axis]);
#pragma GCC unroll 8
    for (int vector = 0; vector < kCount; ++vector) {
      Vector distance = hn::Sub(coordinate, load(rows, vector));
      if constexpr (kFamily == Family::kPeriodic) distance = sine(hn::Mul(distance, splat(term.frequency[axis])));
      distance = hn::Mul(distance, scale);
      squared[vector] = hn::MulAdd(distance, distance, squared[vector]);
    }
  }
  Vectors<kCount> exponents;
#pragma GCC unroll 8
  for (int vector = 0; vector < kCount; ++vector) exponents[vector] = exponent<kFamily>(term, squared[vector]);
  Vectors<kCount> decay = halve(exponents);
  const Vector variance = splat(term.variance);
  double* values = call.values + first;
#pragma GCC unroll 8
  for (int vector = 0; vector < kCount; ++vector) {
    const VectorProfile shape =
        profile<kFamily>(term, squared[vector], exponents[vector], hn::Mul(variance, decay[vector]));
    put(shape.value, values, vector);
    decay[vector] = shape.decay;
  }
  for (int axis = 0; call.slope_stride != 0 && axis < term.axes; ++axis) {
    const Vector coordinate = splat(call.point[term.feature[axis]]);
    const double* rows = call.rows.along(term.feature[axis]) + first;
    const double chord = kFamily == Family::kPeriodic ? 2 * term.frequency[axis] : 1;
    const Vector scale = splat(-term.scale[axis] * term.scale[axis] / chord);
    double* slopes = call.slopes(term.feature[axis]) + first;
#pragma GCC unroll 8
    for (int vector = 0; vector < kCount; ++vector) {
      Vector distance = hn::Sub(coordinate, load(rows, vector));
      if constexpr (kFamily == Family::kPeriodic) distance = sine(hn::Mul(distance, splat(chord)));
      put(hn::Mul(hn::Mul(distance, scale), decay[vector]), slopes, vector);
    }
  }
}

/// The last `vectors` vectors of rows, which are kCount at most.
template <Family kFamily, bool kAdds, int kCount>
HWY_INLINE void radial_tail(const kernels::Term& term, const CovarianceCall& call, int first, int vectors) {
  if (vectors == kCount) {
    radial_rows<kFamily, kAdds, kCount>(term, call, first);
  } else if constexpr (kCount > 1) {
    radial_tail<kFamily, kAdds, kCount - 1>(term, call, first, vectors);
  }
}

template <Family kFamily, bool kAdds>
void radial_term(const kernels::Term& term, const CovarianceCall& call) {
  // As many vectors as the registers hold. A sine or logarithm is a call, which keeps none.
  constexpr int kWide = kLanes == 8 && kFamily == Family::kSe ? 8 : 4;
  constexpr int kCount = kFamily == Family::kRq || kFamily == Family::kPeriodic || kLanes < 4 ? 2 : kWide;
  int first = 0;
  for (; first + (kCount * kLanes) < call.count; first += kCount * kLanes) {
    radial_rows<kFamily, kAdds, kCount>(term, call, first);
  }
  radial_tail<kFamily, kAdds, kCount>(term, call, first, (call.count - first + kLanes - 1) / kLanes);
}

inline void add_scaled(double factor, const double* from, int count, double* to) {
  for (int first = 0; first < count; first += kLanes) {
    store(hn::MulAdd(splat(factor), load(from + first), load(to + first)), count - first, to + first);
  }
}

inline void add_linear_term(const kernels::Term& term, const CovarianceCall& call) {
  for (int axis = 0; axis < term.axes; ++axis) {
    const int feature = term.feature[axis];
    const double weight = term.variance * term.scale[axis] * term.scale[axis];
    add_scaled(weight * call.point[feature], call.rows.along(feature), call.count, call.values);
    if (call.slope_stride != 0) add_scaled(weight, call.rows.along(feature), call.count, call.slopes(feature));
  }
}

template <bool kAdds>
void evaluate_term(const kernels::Term& term, const CovarianceCall& call) {
  switch (term.family) {
    case Family::kSe:
      radial_term<Family::kSe, kAdds>(term, call);
      break;
    case Family::kMatern32:
      radial_term<Family::kMatern32, kAdds>(term, call);
      break;
    case Family::kMatern52:
      radial_term<Family::kMatern52, kAdds>(term, call);
      break;
    case Family::kRq:
      radial_term<Family::kRq, kAdds>(term, call);
      break;
    case Family::kPeriodic:
      radial_term<Family::kPeriodic, kAdds>(term, call);
      break;
    case Family::kLinear:
      add_linear_term(term, call);
      break;
  }
}

inline void covariances(kernels::Covariance kernel, const double* point, kernels::Points rows, int count,
                        double* values, int slope_stride) {
  const CovarianceCall call{point, rows, count, values, slope_stride};
  const bool first_sets_all = kernel.terms[0].family != Family::kLinear && kernel.terms[0].axes == kernel.features;
  if (first_sets_all) {
    evaluate_term<false>(kernel.terms[0], call);
  } else {
    std::fill_n(values, count, 0.0);
    for (int feature = 0; slope_stride != 0 && feature < kernel.features; ++feature) {
      std::fill_n(call.slopes(feature), count, 0.0);
    }
  }
  for (int index = first_sets_all ? 1 : 0; index < kernel.term_count; ++index) {
    evaluate_term<true>(kernel.terms[index], call);
  }
}

}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
