// The instruction sets that the vector code is compiled for. It must come before Highway's headers.
#pragma once

// Register blocks are arrays of vectors, which the sizeless vectors of SVE and RVV cannot be.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
