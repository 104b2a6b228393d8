// The little that DeviceBackend needs from a GPU. The CUDA module and the tests' emulator provide it.
#pragma once

#include <cstdint>
#include <string>

#include "dsml/problem.hpp"
#include "kernels/block/grid.hpp"
#include "kernels/block/prepare.hpp"
#include "kernels/worlds/job.hpp"

namespace dsml::backend {

struct DeviceProperties {
  std::string name;
  int multiprocessors;
  int lanes_per_multiprocessor;
  int blocks_per_multiprocessor;
  int registers_per_multiprocessor;
  int shared_per_multiprocessor;
  int shared_per_block;         ///< the most that a kernel may opt in to
  bool has_watchdog = false;    ///< it drives a display, whose driver ends a long launch
  double bytes_per_second = 0;  ///< the peak of its memory
  double flops = 0;             ///< the peak in double precision
  std::string identity{};       ///< the same for all the processes that share it
};

/// The matrices of `count` kernels::Extension of one size. All the arrays are in device memory.
struct ExtensionBatch {
  int count;
  int data_rows;
  int width;
  const double* const* data_factors;
  double* const* crosses;
  double** corners;
  int* failures;  ///< set to other than 0 for a corner that is not positive definite
};

/// Calls take effect in order. Each throws Error, naming the call that failed.
class Device {
 public:
  Device() = default;
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  virtual ~Device() = default;

  /// This alone is quick, and leaves the device untouched.
  [[nodiscard]] virtual DeviceProperties properties() = 0;
  /// Comes before all that follows. Calling it again does nothing.
  virtual void start() = 0;
  [[nodiscard]] virtual std::int64_t free_bytes() = 0;

  /// Null if the memory has run out.
  [[nodiscard]] virtual void* allocate(std::int64_t bytes) = 0;
  virtual void release(void* memory) noexcept = 0;
  virtual void fill_zero(void* memory, std::int64_t bytes) = 0;
  /// The host's memory may be used again as soon as this returns.
  virtual void upload(const void* host, std::int64_t bytes, void* memory) = 0;
  /// Waits, as `finish` does.
  virtual void download(const void* memory, std::int64_t bytes, void* host) = 0;
  /// Waits for all calls so far, and reports a kernel that failed while it ran.
  virtual void finish() = 0;
  /// A steady clock.
  [[nodiscard]] virtual double seconds() = 0;

  virtual void prepare(const kernels::Launch& launch, const kernels::PrepareArguments& arguments) = 0;
  /// `launcher` is null unless the problem has functions in C++.
  virtual void run_samples(const kernels::Launch& launch, const kernels::SampleArguments& arguments,
                           Functions::Launcher launcher) = 0;
  /// On so many blocks of one warp.
  virtual void run_worlds(int blocks, const kernels::WorldArguments& arguments) = 0;
  /// Adds the tally of each of the samples to its case's. Both have `size` slots.
  virtual void sum_tallies(const kernels::SampleRange& samples, const kernels::Count* tallies, int size,
                           kernels::Count* totals) = 0;
  /// The step between Stage::kAssemble and Stage::kPack.
  virtual void extend_factors(const ExtensionBatch& batch) = 0;
};

}  // namespace dsml::backend

/// The CUDA module's one symbol. `version` must be its own, since the two sides share struct layouts.
extern "C" DSML_EXPORT dsml::backend::Device* dsml_open_cuda_device(int index, void* stream, const char* version,
                                                                    bool has_watchdog);
