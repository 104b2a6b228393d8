// The exponential that covariances need. Highway includes this once for each target.
#if defined(DSML_SIMD_EXP_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DSML_SIMD_EXP_INL
#undef DSML_SIMD_EXP_INL
#else
#define DSML_SIMD_EXP_INL
#endif

#include <array>

#include "host/numeric/simd_vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::numeric::HWY_NAMESPACE {

/// Correlations below 2^-kCutoff become exactly zero: their products would be denormal, and slow.
constexpr double kCutoff = 150;

/// The chain of dependent operations is long, so several vectors go through it side by side.
template <std::size_t kCount, std::size_t kTerms>
HWY_INLINE Vectors<kCount> polynomial(const std::array<double, kTerms>& highest_first, const Vectors<kCount>& x) {
  Vectors<kCount> sum;
#pragma GCC unroll 8
  for (std::size_t vector = 0; vector < kCount; ++vector) sum[vector] = splat(highest_first[0]);
#pragma GCC unroll 16
  for (std::size_t term = 1; term < kTerms; ++term) {
#pragma GCC unroll 8
    for (std::size_t vector = 0; vector < kCount; ++vector) {
      sum[vector] = pinned(hn::MulAdd(sum[vector], x[vector], splat(highest_first[term])));
    }
  }
  return sum;
}

// NOLINTBEGIN(modernize-use-std-numbers)
/// `factor` times 2^-x for x >= 0, to a few units in the last place, in under half the operations
/// of a general exp.
template <std::size_t kCount>
HWY_INLINE Vectors<kCount> halve(Vector factor, const Vectors<kCount>& x) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
  // AVX-512 looks up one of sixteen, and scales by a power of two, in one instruction each.
  static constexpr std::array kSixteenths = {1.0,
                                             1.0442737824274138,
                                             1.0905077326652577,
                                             1.1387886347566916,
                                             1.189207115002721,
                                             1.241857812073484,
                                             1.2968395546510096,
                                             1.3542555469368927,
                                             1.4142135623730951,
                                             1.4768261459394993,
                                             1.5422108254079407,
                                             1.6104903319492543,
                                             1.681792830507429,
                                             1.7562521603732995,
                                             1.8340080864093424,
                                             1.9152065613971474};
  // A Chebyshev fit of 2^-f on [-1/32, 1/32].
  constexpr std::array kCoefficients = {0.0001540375624545771,
                                        -0.001333381881538924,
                                        0.009618129106525682,
                                        -0.05550410865209357,
                                        0.24022650695910086,
                                        -0.6931471805599468,
                                        1.0};
  const Vector low = hn::Mul(factor, load(kSixteenths.data(), 0));
  const Vector high = hn::Mul(factor, load(kSixteenths.data(), 1));
  // Subtracting from this rounds to sixteenths, and leaves their number in the low bits.
  const Vector shifter = splat(0x1.8p48);
  constexpr int kToSixteenths = (4 << 4) | _MM_FROUND_NO_EXC;
  Vectors<kCount> coarse;
  Vectors<kCount> rest;
#pragma GCC unroll 8
  for (std::size_t vector = 0; vector < kCount; ++vector) {
    const Vector shifted = hn::Sub(shifter, x[vector]);
    const Vector exponent = hn::Sub(shifted, shifter);
    const __m512d entry = _mm512_permutex2var_pd(low.raw, _mm512_castpd_si512(shifted.raw), high.raw);
    coarse[vector] = pinned(Vector{_mm512_maskz_scalef_pd(hn::Lt(x[vector], splat(kCutoff)).raw, entry, exponent.raw)});
    rest[vector] = Vector{_mm512_reduce_pd(x[vector].raw, kToSixteenths)};
  }
  Vectors<kCount> power = polynomial(kCoefficients, rest);
#pragma GCC unroll 8
  for (std::size_t vector = 0; vector < kCount; ++vector) power[vector] = hn::Mul(power[vector], coarse[vector]);
#else
  // A Chebyshev fit of 2^-f on [-1/2, 1/2].
  constexpr std::array kCoefficients = {7.072585949269223e-09,
                                        -1.0208690299958306e-07,
                                        1.321544258792169e-06,
                                        -1.5252657260200837e-05,
                                        0.0001540353044173605,
                                        -0.0013333558230164974,
                                        0.009618129107606888,
                                        -0.05550410866444772,
                                        0.24022650695910097,
                                        -0.69314718055995,
                                        1.0};
  // Subtracting from this rounds to an integer, and leaves it in the low bits.
  const Vector shifter = splat(0x1.8p52);
  Vectors<kCount> shifted;
  Vectors<kCount> rest;
#pragma GCC unroll 8
  for (std::size_t vector = 0; vector < kCount; ++vector) {
    shifted[vector] = hn::Sub(shifter, x[vector]);
    rest[vector] = hn::Add(x[vector], hn::Sub(shifted[vector], shifter));
  }
  Vectors<kCount> power = polynomial(kCoefficients, rest);
  const hn::RebindToSigned<Tag> bits;
#pragma GCC unroll 8
  for (std::size_t vector = 0; vector < kCount; ++vector) {
    const auto scaled =
        hn::Add(hn::BitCast(bits, power[vector]), hn::ShiftLeft<52>(hn::BitCast(bits, shifted[vector])));
    power[vector] = hn::IfThenElseZero(hn::Gt(shifted[vector], splat(0x1.8p52 - kCutoff)),
                                       hn::Mul(factor, hn::BitCast(Tag{}, scaled)));
  }
#endif
  return power;
}
// NOLINTEND(modernize-use-std-numbers)

}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
