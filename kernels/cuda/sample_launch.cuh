// A CUDA thread block as a kernels::Block, and the launch of the sample kernel.
// Programs with functions of their own compile this too, with their own Calls.
#pragma once

#include <cuda_runtime.h>

#include "../block/grid.hpp"

namespace dsml::kernels {

inline constexpr unsigned kAllLanes = 0xFFFFFFFFU;

struct CudaBlock {
  [[nodiscard]] __device__ static int rank() { return static_cast<int>(threadIdx.x); }
  [[nodiscard]] __device__ static int size() { return static_cast<int>(blockDim.x); }
  [[nodiscard]] __device__ static int index() { return static_cast<int>(blockIdx.x); }
  [[nodiscard]] __device__ static int count() { return static_cast<int>(gridDim.x); }
  __device__ static void barrier() { __syncthreads(); }
  [[nodiscard]] __device__ static bool all(bool holds) { return __syncthreads_and(holds ? 1 : 0) != 0; }

  [[nodiscard]] __device__ static double* shared() {
    extern __shared__ double dynamic_shared[];
    return dynamic_shared;
  }

  [[nodiscard]] __device__ static double broadcast(double value, int lane) {
    return __shfl_sync(kAllLanes, value, lane);
  }

  /// Partners add the same two numbers, so all lanes get the same bits.
  [[nodiscard]] __device__ static double warp_sum(double value) {
    for (int distance = kWarp / 2; distance > 0; distance /= 2) value += __shfl_xor_sync(kAllLanes, value, distance);
    return value;
  }
};

/// A block that is known to be one warp, so that all the code for several falls away.
struct CudaWarp : CudaBlock {
  [[nodiscard]] __device__ static constexpr int size() { return kWarp; }
};

inline constexpr int kLanesAtFullRegisters = 65536 / kRegistersPerLane;

template <class Calls>
__global__ void __launch_bounds__(kMaxLanes, kLanesAtFullRegisters / kMaxLanes)
    run_exact_samples(const __grid_constant__ SampleArguments call) {
  sample_kernel<Method::kExact, Extras::kWithout, Calls>(CudaBlock{}, call);
}

template <class Calls>
__global__ void __launch_bounds__(kWarp, kLanesAtFullRegisters / kWarp)
    run_low_rank_samples(const __grid_constant__ SampleArguments call) {
  sample_kernel<Method::kLowRank, Extras::kWithout, Calls>(CudaWarp{}, call);
}

template <class Calls>
__global__ void __launch_bounds__(kMaxLanes, 1) run_samples_with_extras(const __grid_constant__ SampleArguments call) {
  if (call.job.method == Method::kExact) {
    sample_kernel<Method::kExact, Extras::kWith, Calls>(CudaBlock{}, call);
  } else {
    sample_kernel<Method::kLowRank, Extras::kWith, Calls>(CudaBlock{}, call);
  }
}

/// A dsml::Functions::Launcher: gives a cudaError_t.
template <class Calls>
int launch_samples(const void* launch, const void* arguments, int device, void* stream) {
  const Launch& shape = *static_cast<const Launch*>(launch);
  const SampleArguments& call = *static_cast<const SampleArguments*>(arguments);
  auto kernel = call.job.method == Method::kExact ? run_exact_samples<Calls> : run_low_rank_samples<Calls>;
  if (call.job.extras == Extras::kWith) kernel = run_samples_with_extras<Calls>;
  // The limit belongs to the kernel and not the launch, so runs on other threads must all set the same.
  int limit = 0;
  cudaError_t status = cudaSetDevice(device);
  if (status == cudaSuccess) status = cudaDeviceGetAttribute(&limit, cudaDevAttrMaxSharedMemoryPerBlockOptin, device);
  if (status == cudaSuccess) status = cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, limit);
  if (status != cudaSuccess) return status;
  kernel<<<shape.blocks, shape.lanes, shape.shared_bytes, static_cast<cudaStream_t>(stream)>>>(call);
  return cudaGetLastError();
}

}  // namespace dsml::kernels
