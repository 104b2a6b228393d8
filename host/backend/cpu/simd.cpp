// Has Highway compile the samplers' vector code for each instruction set, and pick one at run time.
#include "host/backend/cpu/simd.hpp"

#include "host/numeric/simd_targets.hpp"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "host/backend/cpu/simd.cpp"
#include <hwy/foreach_target.h>
// Must follow foreach_target.h.
#include <hwy/highway.h>

#include "host/backend/cpu/simd_batch-inl.hpp"
#include "host/backend/cpu/simd_factor-inl.hpp"
#include "host/backend/cpu/simd_normals-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::backend::HWY_NAMESPACE {
namespace {

void fill_sampler_simd(SamplerSimd* simd) {
  *simd = {.normals = normals,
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
}  // namespace dsml::backend::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace dsml::backend {

HWY_EXPORT(fill_sampler_simd);

SamplerSimd sampler_simd() {
  SamplerSimd simd{};
  HWY_DYNAMIC_DISPATCH(fill_sampler_simd)(&simd);
  return simd;
}

}  // namespace dsml::backend
#endif
