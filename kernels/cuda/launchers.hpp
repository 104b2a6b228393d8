// The entry points of the .cu files. Each queues work on a stream and gives its launch status.
#pragma once

#include <cuda_runtime_api.h>

#include "../block/grid.hpp"
#include "../block/prepare.hpp"
#include "../worlds/job.hpp"

namespace dsml::kernels {

cudaError_t launch_prepare(const Launch& launch, const PrepareArguments& arguments, cudaStream_t stream);

int launch_plain_samples(const void* launch, const void* arguments, int device, void* stream);

/// Each block is one warp.
cudaError_t launch_worlds(int blocks, const WorldArguments& arguments, cudaStream_t stream);

/// Adds the tally of each sample in `samples` to its case's. Both have `size` slots.
cudaError_t launch_tally_sum(const SampleRange& samples, const Count* tallies, int size, Count* totals,
                             cudaStream_t stream);

}  // namespace dsml::kernels
