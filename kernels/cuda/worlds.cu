#include "../worlds/results.hpp"
#include "launchers.hpp"

namespace dsml::kernels {
namespace {

__global__ void __launch_bounds__(kWorldLanes) roll_out_worlds(const __grid_constant__ WorldArguments call) {
  world_kernel(call, static_cast<int>((blockIdx.x * blockDim.x) + threadIdx.x),
               static_cast<int>(gridDim.x * blockDim.x));
}

}  // namespace

cudaError_t launch_worlds(int blocks, const WorldArguments& arguments, cudaStream_t stream) {
  roll_out_worlds<<<blocks, kWorldLanes, 0, stream>>>(arguments);
  return cudaGetLastError();
}

}  // namespace dsml::kernels
