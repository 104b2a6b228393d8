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
HWY_INLINE Vector load(const double* from, int vector = 0) { return hn::LoadU(Tag{}, kernels::strided(from, vector, kLanes)); }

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

/// 2^-x for x >= 0, to 2e-16. It takes half the operations of a general exp.
HWY_INLINE Vector halve(Vector x) {
  // A Chebyshev fit of 2^f on [-1/2, 1/2], highest power first.
  constexpr std::array kCoefficients = {7.072585949269223e-09, 1.0208690299958306e-07, 1.321544258792169e-06,
      1.5252657260200837e-05, 0.0001540353044173605, 0.0013333558230164974, 0.009618129107606888,
      0.05550410866444772, 0.24022650695910097, 0.69314718055995, 1.0};  // NOLINT(modernize-use-std-numbers)
  // Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
  const Vector shifter = splat(0x1.8p52);
  const Vector shifted = hn::Sub(shifter, x);
  const Vector fraction = hn::Sub(hn::Sub(shifter, shifted), x);
  Vector power = splat(kCoefficients[0]);
#pragma GCC unroll 16
  for (std::size_t index = 1; index < kCoefficients.size(); ++index) power = hn::MulAdd(power, fraction, splat(kCoefficients[index]));
  const hn::RebindToSigned<Tag> bits;
  const auto scaled = hn::Add(hn::BitCast(bits, power), hn::ShiftLeft<52>(hn::BitCast(bits, shifted)));
  return hn::IfThenElseZero(hn::Lt(x, splat(kCutoff)), hn::BitCast(Tag{}, scaled));
}

/// Highway's sine is accurate only near the origin.
HWY_INLINE Vector sine(Vector angle) {
  const Vector turn = splat(2 * std::numbers::pi);
  const Vector reduced = hn::NegMulAdd(hn::Round(hn::Div(angle, turn)), turn, angle);
  return hn::CallSin(Tag{}, hn::Min(hn::Max(reduced, hn::Neg(turn)), turn));
}

struct VectorProfile {
  Vector value;
  Vector decay;
};

template <Family kFamily>
HWY_INLINE VectorProfile profile(const kernels::Term& term, Vector squared) {
  const Vector one = splat(1);
  if constexpr (kFamily == Family::kMatern32 || kFamily == Family::kMatern52) {
    const Vector root = hn::Min(hn::Sqrt(hn::Mul(squared, splat(kFamily == Family::kMatern32 ? 3 : 5))), splat(kCutoff));
    const Vector tail = halve(hn::Mul(root, splat(std::numbers::log2e)));
    const Vector value = hn::MulAdd(root, tail, tail);
    if constexpr (kFamily == Family::kMatern32) return {value, hn::Mul(tail, splat(3))};
    return {hn::MulAdd(hn::Mul(root, root), hn::Mul(tail, splat(1.0 / 3)), value), hn::Mul(value, splat(5.0 / 3))};
  } else if constexpr (kFamily == Family::kRq) {
    const Vector excess = hn::Min(hn::Mul(squared, splat(0.5 / term.alpha)), splat(1e300));
    const Vector value = halve(hn::Mul(hn::CallLog1p(Tag{}, excess), splat(term.alpha * std::numbers::log2e)));
    return {value, hn::Div(value, hn::Add(one, excess))};
  } else {
    const Vector value = halve(hn::Mul(squared, splat(std::numbers::log2e / 2)));
    return {value, value};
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

/// One term at kVectors vectors of rows. Only a lone vector may be partly filled.
template <Family kFamily, bool kAdds, int kVectors>
HWY_INLINE void radial_rows(const kernels::Term& term, const CovarianceCall& call, int first) {
  const int lanes = kVectors == 1 ? call.count - first : kLanes;
  const auto put = [lanes](Vector value, double* to) HWY_ATTR { store(kAdds ? hn::Add(value, load(to)) : value, lanes, to); };
  std::array<Vector, kVectors> squared;
  squared.fill(hn::Zero(Tag{}));
  for (int axis = 0; axis < term.axes; ++axis) {
    const Vector coordinate = splat(call.point[term.feature[axis]]);
    const double* rows = call.rows.along(term.feature[axis]) + first;
    const Vector scale = splat(kFamily == Family::kPeriodic ? term.scale[axis] / term.frequency[axis] : term.scale[axis]);
#pragma GCC unroll 8
    for (int vector = 0; vector < kVectors; ++vector) {
      Vector distance = hn::Sub(coordinate, load(rows, vector));
      if constexpr (kFamily == Family::kPeriodic) distance = sine(hn::Mul(distance, splat(term.frequency[axis])));
      distance = hn::Mul(distance, scale);
      squared[vector] = hn::MulAdd(distance, distance, squared[vector]);
    }
  }
  std::array<Vector, kVectors> decay;
  const Vector variance = splat(term.variance);
#pragma GCC unroll 8
  for (int vector = 0; vector < kVectors; ++vector) {
    const VectorProfile shape = profile<kFamily>(term, squared[vector]);
    put(hn::Mul(variance, shape.value), kernels::strided(call.values + first, vector, kLanes));
    decay[vector] = shape.decay;
  }
  for (int axis = 0; call.slope_stride != 0 && axis < term.axes; ++axis) {
    const Vector coordinate = splat(call.point[term.feature[axis]]);
    const double* rows = call.rows.along(term.feature[axis]) + first;
    const double chord = kFamily == Family::kPeriodic ? 2 * term.frequency[axis] : 1;
    const Vector scale = splat(-term.variance * term.scale[axis] * term.scale[axis] / chord);
    double* slopes = call.slopes(term.feature[axis]) + first;
#pragma GCC unroll 8
    for (int vector = 0; vector < kVectors; ++vector) {
      Vector distance = hn::Sub(coordinate, load(rows, vector));
      if constexpr (kFamily == Family::kPeriodic) distance = sine(hn::Mul(distance, splat(chord)));
      put(hn::Mul(hn::Mul(distance, scale), decay[vector]), kernels::strided(slopes, vector, kLanes));
    }
  }
}

template <Family kFamily, bool kAdds>
void radial_term(const kernels::Term& term, const CovarianceCall call) {
  constexpr int kUnroll = 4;
  int first = 0;
  for (; first + (kUnroll * kLanes) <= call.count; first += kUnroll * kLanes) radial_rows<kFamily, kAdds, kUnroll>(term, call, first);
  for (; first < call.count; first += kLanes) radial_rows<kFamily, kAdds, 1>(term, call, first);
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
    case Family::kSe: radial_term<Family::kSe, kAdds>(term, call); break;
    case Family::kMatern32: radial_term<Family::kMatern32, kAdds>(term, call); break;
    case Family::kMatern52: radial_term<Family::kMatern52, kAdds>(term, call); break;
    case Family::kRq: radial_term<Family::kRq, kAdds>(term, call); break;
    case Family::kPeriodic: radial_term<Family::kPeriodic, kAdds>(term, call); break;
    case Family::kLinear: add_linear_term(term, call); break;
  }
}

inline void covariances(kernels::Covariance kernel, const double* point, kernels::Points rows, int count, double* values,
                        int slope_stride) {
  const CovarianceCall call{point, rows, count, values, slope_stride};
  const bool first_sets_all = kernel.terms[0].family != Family::kLinear && kernel.terms[0].axes == kernel.features;
  if (first_sets_all) {
    evaluate_term<false>(kernel.terms[0], call);
  } else {
    std::fill_n(values, count, 0.0);
    for (int feature = 0; slope_stride != 0 && feature < kernel.features; ++feature) std::fill_n(call.slopes(feature), count, 0.0);
  }
  for (int index = first_sets_all ? 1 : 0; index < kernel.term_count; ++index) evaluate_term<true>(kernel.terms[index], call);
}

}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
