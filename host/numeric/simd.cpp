// Has Highway compile the vector code for each instruction set, and pick one at run time.
#include "host/numeric/simd.hpp"

#include "host/numeric/simd_targets.hpp"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "host/numeric/simd.cpp"
#include <hwy/foreach_target.h>
// Must follow foreach_target.h.
#include <hwy/highway.h>

#include "host/numeric/simd_covariance-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::numeric::HWY_NAMESPACE {
namespace {

void fill_algebra(SimdAlgebra* algebra) {
  *algebra = {.instruction_set = hwy::TargetName(HWY_TARGET),
              .dot = dot,
              .products = products,
              .gram = gram,
              .add_scaled = add_scaled,
              .solve_triangle = solve_triangle,
              .covariances = covariances,
              .expand = expand,
              .expand_slopes = expand_slopes};
}

}  // namespace
}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dsml::numeric {

HWY_EXPORT(fill_algebra);

SimdAlgebra simd_algebra() {
  SimdAlgebra algebra{};
  HWY_DYNAMIC_DISPATCH(fill_algebra)(&algebra);
  return algebra;
}

}  // namespace dsml::numeric
#endif
