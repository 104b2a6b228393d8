// A Device on the CUDA runtime, cuSOLVER and cuBLAS: the module that is loaded once a GPU is found.
#include <cublas_v2.h>
#include <cuda_runtime_api.h>
#include <cusolverDn.h>

#include <chrono>
#include <cstring>
#include <memory>
#include <type_traits>

#include "host/backend/cuda/device.hpp"
#include "kernels/cuda/launchers.hpp"

namespace dsml::backend {
namespace {

void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  // Otherwise the next launch would report this failure as its own.
  static_cast<void>(cudaGetLastError());
  throw Error(std::string(call) + " failed: " + cudaGetErrorString(status));
}

void check(cublasStatus_t status, const char* call) {
  if (status != CUBLAS_STATUS_SUCCESS) throw Error(std::string(call) + " failed: " + cublasGetStatusString(status));
}

void check(cusolverStatus_t status, const char* call) {
  if (status != CUSOLVER_STATUS_SUCCESS) {
    throw Error(std::string(call) + " failed with cuSOLVER status " + std::to_string(status));
  }
}

/// A failure while cleaning up has nobody to go to, and follows one that was already reported.
template <auto kDestroy>
struct Destroy {
  template <class Handle>
  void operator()(Handle handle) const {
    static_cast<void>(kDestroy(handle));
  }
};

template <class Handle, auto kDestroy>
using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, Destroy<kDestroy>>;

std::string identity_of(const cudaDeviceProp& device) {
  std::string text;
  for (const char byte : device.uuid.bytes) text += std::to_string(byte) + ".";
  return text;
}

class CudaDevice final : public Device {
 public:
  CudaDevice(int index, cudaStream_t stream, bool has_watchdog)
      : index_(index), has_watchdog_(has_watchdog), stream_(stream) {}

  DeviceProperties properties() override {
    cudaDeviceProp device{};
    check(cudaGetDeviceProperties(&device, index_), "cudaGetDeviceProperties");
    // Clocks are in kilohertz. A multiprocessor has 64 lanes in single precision up to the A100, and then 128.
    const double single_lanes = device.major * 10 + device.minor <= 80 ? 64 : 128;
    return {device.name,
            device.multiProcessorCount,
            device.maxThreadsPerMultiProcessor,
            device.maxBlocksPerMultiProcessor,
            device.regsPerMultiprocessor,
            static_cast<int>(device.sharedMemPerMultiprocessor),
            static_cast<int>(device.sharedMemPerBlockOptin),
            has_watchdog_,
            2e3 * attribute(cudaDevAttrMemoryClockRate) * device.memoryBusWidth / 8,
            2e3 * attribute(cudaDevAttrClockRate) * device.multiProcessorCount * single_lanes /
                attribute(cudaDevAttrSingleToDoublePrecisionPerfRatio),
            identity_of(device)};
  }

  void start() override {
    if (solver_) return;
    check(cudaSetDevice(index_), "cudaSetDevice");
    if (stream_ == nullptr) {
      check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking), "cudaStreamCreateWithFlags");
      own_stream_.reset(stream_);
    }
    cublasHandle_t blas = nullptr;
    check(cublasCreate(&blas), "cublasCreate");
    blas_.reset(blas);
    check(cublasSetStream(blas, stream_), "cublasSetStream");
    cusolverDnHandle_t solver = nullptr;
    check(cusolverDnCreate(&solver), "cusolverDnCreate");
    solver_.reset(solver);
    check(cusolverDnSetStream(solver, stream_), "cusolverDnSetStream");
  }

  std::int64_t free_bytes() override {
    std::size_t free = 0;
    std::size_t total = 0;
    check(cudaMemGetInfo(&free, &total), "cudaMemGetInfo");
    return static_cast<std::int64_t>(free);
  }

  void* allocate(std::int64_t bytes) override {
    void* memory = nullptr;
    const cudaError_t status = cudaMalloc(&memory, bytes);
    if (status == cudaErrorMemoryAllocation) {
      static_cast<void>(cudaGetLastError());
      return nullptr;
    }
    check(status, "cudaMalloc");
    return memory;
  }

  void release(void* memory) noexcept override { Destroy<cudaFree>{}(memory); }

  void fill_zero(void* memory, std::int64_t bytes) override {
    check(cudaMemsetAsync(memory, 0, bytes, stream_), "cudaMemsetAsync");
  }

  void upload(const void* host, std::int64_t bytes, void* memory) override {
    // CUDA does not promise to have read pageable memory by the time that an asynchronous copy returns.
    check(cudaMemcpyAsync(memory, host, bytes, cudaMemcpyHostToDevice, stream_), "cudaMemcpyAsync to the device");
    finish();
  }

  void download(const void* memory, std::int64_t bytes, void* host) override {
    check(cudaMemcpyAsync(host, memory, bytes, cudaMemcpyDeviceToHost, stream_), "cudaMemcpyAsync from the device");
    finish();
  }

  void finish() override { check(cudaStreamSynchronize(stream_), "a CUDA kernel or copy"); }

  double seconds() override {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
  }

  void run_worlds(int blocks, const kernels::WorldArguments& arguments) override {
    check(kernels::launch_worlds(blocks, arguments, stream_), "the launch of the worlds' kernel");
  }

  void prepare(const kernels::Launch& launch, const kernels::PrepareArguments& arguments) override {
    check(kernels::launch_prepare(launch, arguments, stream_), "the launch of the shared rows' kernel");
  }

  void run_samples(const kernels::Launch& launch, const kernels::SampleArguments& arguments,
                   Functions::Launcher launcher) override {
    if (launcher == nullptr) launcher = kernels::launch_plain_samples;
    check(static_cast<cudaError_t>(launcher(&launch, &arguments, index_, stream_)), "the launch of the sample kernel");
  }

  void sum_tallies(const kernels::SampleRange& samples, const kernels::Count* tallies, int size,
                   kernels::Count* totals) override {
    check(kernels::launch_tally_sum(samples, tallies, size, totals, stream_), "the launch of the reduction");
  }

  void extend_factors(const ExtensionBatch& batch) override {
    const double one = 1;
    const double minus_one = -1;
    const int rows = batch.data_rows;
    if (rows > 0) {
      check(cublasDtrsmBatched(blas_.get(), CUBLAS_SIDE_LEFT, CUBLAS_FILL_MODE_LOWER, CUBLAS_OP_N, CUBLAS_DIAG_NON_UNIT,
                               rows, batch.width, &one, batch.data_factors, rows, batch.crosses, rows, batch.count),
            "cublasDtrsmBatched");
      check(cublasDgemmBatched(blas_.get(), CUBLAS_OP_T, CUBLAS_OP_N, batch.width, batch.width, rows, &minus_one,
                               batch.crosses, rows, batch.crosses, rows, &one, batch.corners, batch.width, batch.count),
            "cublasDgemmBatched");
    }
    check(cusolverDnDpotrfBatched(solver_.get(), CUBLAS_FILL_MODE_LOWER, batch.width, batch.corners, batch.width,
                                  batch.failures, batch.count),
          "cusolverDnDpotrfBatched");
  }

 private:
  [[nodiscard]] double attribute(cudaDeviceAttr which) const {
    int value = 0;
    check(cudaDeviceGetAttribute(&value, which, index_), "cudaDeviceGetAttribute");
    return value;
  }

  int index_;
  bool has_watchdog_;
  cudaStream_t stream_;
  Owned<cudaStream_t, cudaStreamDestroy> own_stream_;
  Owned<cublasHandle_t, cublasDestroy> blas_;
  Owned<cusolverDnHandle_t, cusolverDnDestroy> solver_;
};

}  // namespace
}  // namespace dsml::backend

dsml::backend::Device* dsml_open_cuda_device(int index, void* stream, const char* version, bool has_watchdog) {
  if (std::strcmp(version, DSML_VERSION) != 0) {
    throw dsml::Error(std::string("the CUDA module is from dsml " DSML_VERSION ", not ") + version);
  }
  return new dsml::backend::CudaDevice(index, static_cast<cudaStream_t>(stream), has_watchdog);
}
