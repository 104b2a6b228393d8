// Has Highway compile the vector code for each instruction set, and pick one at run time.
#include "host/numeric/simd.hpp"

// Register blocks are arrays of vectors, which the sizeless vectors of SVE and RVV cannot be.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "host/numeric/simd.cpp"
#include <hwy/foreach_target.h>
// Must follow foreach_target.h.
#include <hwy/highway.h>

#include "host/numeric/simd_batch-inl.hpp"
#include "host/numeric/simd_covariance-inl.hpp"
#include "host/numeric/simd_factor-inl.hpp"
#include "host/numeric/simd_normals-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::numeric::HWY_NAMESPACE {
namespace {

void fill_algebra(SimdAlgebra* algebra) {
  *algebra = {.instruction_set = hwy::TargetName(HWY_TARGET),
              .dot = dot,
              .products = products,
              .gram = gram,
              .add_scaled = add_scaled,
              .normals = normals,
              .covariances = covariances,
              .expand = expand,
              .expand_slopes = expand_slopes,
              .solve = solve,
              .solve_transposed = solve_transposed,
              .append = append,
              .solve_shared = solve_shared,
              .solve_transposed_batch = solve_transposed_batch,
              .expand_batch = expand_batch,
              .differentiate_batch = differentiate_batch,
              .add_scaled_batch = add_scaled_batch};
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
