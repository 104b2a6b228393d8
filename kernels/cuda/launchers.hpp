// The entry points of the .cu files. Each queues work on a stream and gives its launch status.
#pragma once

#include <cuda_runtime_api.h>

#include "../grid.hpp"

namespace dsml::kernels {

cudaError_t launch_prepare(const Launch& launch, const PrepareArguments& arguments, cudaStream_t stream);

int launch_plain_samples(const void* launch, const void* arguments, int device, void* stream);

/// totals[slot] = the sum over blocks of tallies[block * size + slot].
cudaError_t launch_tally_sum(const Count* tallies, int blocks, int size, Count* totals, cudaStream_t stream);

}  // namespace dsml::kernels
