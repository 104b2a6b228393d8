#include <cub/block/block_reduce.cuh>

#include "launchers.hpp"

namespace dsml::kernels {
namespace {

constexpr int kLanes = 128;

/// One thread block for each slot of the tally.
__global__ void __launch_bounds__(kLanes) sum_slot(const Count* tallies, int blocks, int size, Count* totals) {
  using Reduce = cub::BlockReduce<Count, kLanes>;
  __shared__ Reduce::TempStorage storage;
  Count partial = 0;
  for (int block = static_cast<int>(threadIdx.x); block < blocks; block += kLanes) {
    partial += strided(tallies, block, size)[blockIdx.x];
  }
  const Count total = Reduce(storage).Sum(partial);
  if (threadIdx.x == 0) totals[blockIdx.x] = total;
}

}  // namespace

cudaError_t launch_tally_sum(const Count* tallies, int blocks, int size, Count* totals, cudaStream_t stream) {
  sum_slot<<<size, kLanes, 0, stream>>>(tallies, blocks, size, totals);
  return cudaGetLastError();
}

}  // namespace dsml::kernels
