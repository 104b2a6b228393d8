// A CUDA thread block as a kernels::Block, and the launch of the sample kernel.
// Programs with functions of their own compile this too, with their own Calls.
#pragma once

#include <cuda_runtime.h>

#include "../grid.hpp"

namespace dsml::kernels {

/// At least what CudaBlock::sum declares.
inline constexpr int kStaticSharedBytes = 128;

struct CudaBlock {
  static constexpr int kWarp = 32;

  [[nodiscard]] __device__ static int rank() { return static_cast<int>(threadIdx.x); }
  [[nodiscard]] __device__ static int size() { return static_cast<int>(blockDim.x); }
  [[nodiscard]] __device__ static int index() { return static_cast<int>(blockIdx.x); }
  [[nodiscard]] __device__ static int count() { return static_cast<int>(gridDim.x); }
  __device__ static void barrier() { __syncthreads(); }

  [[nodiscard]] __device__ static double* shared() {
    extern __shared__ double dynamic_shared[];
    return dynamic_shared;
  }

  /// Every lane adds the warps' sums in the same order, so all get the same bits.
  [[nodiscard]] __device__ static double sum(double value) {
    __shared__ double warp_sums[kMaxLanes / kWarp];
    for (int distance = kWarp / 2; distance > 0; distance /= 2) value += __shfl_down_sync(0xFFFFFFFFU, value, distance);
    if (rank() % kWarp == 0) warp_sums[rank() / kWarp] = value;
    __syncthreads();
    double total = 0;
    for (int warp = 0; warp < size() / kWarp; ++warp) total += warp_sums[warp];
    __syncthreads();
    return total;
  }
};

template <Method kMethod, class Calls>
__global__ void __launch_bounds__(kMaxLanes, 65536 / (kMaxLanes * kRegistersPerLane))
    run_samples(const __grid_constant__ SampleArguments call) {
  sample_kernel<kMethod, Calls>(CudaBlock{}, call);
}

/// A dsml::Functions::Launcher: gives a cudaError_t.
template <class Calls>
int launch_samples(const void* launch, const void* arguments, int device, void* stream) {
  const Launch& shape = *static_cast<const Launch*>(launch);
  const SampleArguments& call = *static_cast<const SampleArguments*>(arguments);
  const auto kernel =
      call.job.method == Method::kExact ? run_samples<Method::kExact, Calls> : run_samples<Method::kLowRank, Calls>;
  // The limit belongs to the kernel and not the launch, so runs on other threads must all set the same.
  int limit = 0;
  cudaError_t status = cudaSetDevice(device);
  if (status == cudaSuccess) status = cudaDeviceGetAttribute(&limit, cudaDevAttrMaxSharedMemoryPerBlockOptin, device);
  if (status == cudaSuccess) {
    status = cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, limit - kStaticSharedBytes);
  }
  if (status != cudaSuccess) return status;
  kernel<<<shape.blocks, shape.lanes, shape.shared_bytes, static_cast<cudaStream_t>(stream)>>>(call);
  return cudaGetLastError();
}

}  // namespace dsml::kernels
