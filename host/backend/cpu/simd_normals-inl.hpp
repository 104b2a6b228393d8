// kernels::Draws::normals for a vector of steps at a time. Highway includes this once for each target.
#if defined(DSML_SIMD_NORMALS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DSML_SIMD_NORMALS_INL
#undef DSML_SIMD_NORMALS_INL
#else
#define DSML_SIMD_NORMALS_INL
#endif

#include <hwy/contrib/math/math-inl.h>

#include <algorithm>

#include "host/numeric/simd_vectors-inl.hpp"
#include "kernels/random.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::backend::HWY_NAMESPACE {

using namespace numeric::HWY_NAMESPACE;

inline void normals(kernels::Draws draws, kernels::NormalRun run, double* firsts, double* seconds) {
  if (draws.is_nominal()) {
    std::fill_n(firsts, run.count, 0.0);
    std::fill_n(seconds, run.count, 0.0);
    return;
  }
  // All the uniforms come first: a vector load right after scalar stores would wait for them.
  for (int index = 0; index < run.count; ++index) {
    const kernels::Pair unit = draws.uniforms(run.purpose, run.task, run.first_step + index, run.slot);
    firsts[index] = unit.first;
    seconds[index] = unit.second;
  }
  for (int first = 0; first < run.count; first += kLanes) {
    const auto drawn = hn::FirstN(Tag{}, run.count - first);
    const Vector half = splat(0.5);
    const Vector radius =
        hn::Sqrt(hn::Mul(splat(-2), hn::Log(Tag{}, hn::IfThenElse(drawn, load(firsts + first), half))));
    const Vector angle =
        hn::Mul(splat(2 * kernels::kPi), hn::Sub(hn::IfThenElse(drawn, load(seconds + first), half), half));
    store(hn::Mul(radius, hn::Cos(Tag{}, angle)), run.count - first, firsts + first);
    store(hn::Mul(radius, hn::Sin(Tag{}, angle)), run.count - first, seconds + first);
  }
}

}  // namespace dsml::backend::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
