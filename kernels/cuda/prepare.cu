#include "launchers.hpp"
#include "sample_launch.cuh"

namespace dsml::kernels {
namespace {

__global__ void __launch_bounds__(kMaxLanes) prepare(const __grid_constant__ PrepareArguments call) {
  prepare_kernel(CudaBlock{}, call);
}

}  // namespace

cudaError_t launch_prepare(const Launch& launch, const PrepareArguments& arguments, cudaStream_t stream) {
  prepare<<<launch.blocks, launch.lanes, launch.shared_bytes, stream>>>(arguments);
  return cudaGetLastError();
}

}  // namespace dsml::kernels
