// A Device whose memory the host cannot touch, and whose kernels take no host pointers.
#pragma once

#include <map>

#include "host/backend/cuda/launch_plan.hpp"
#include "tests/emulator/block.hpp"

namespace dsml::test {

template <class Calls>
void run_either_sampler(const EmulatedBlock& block, const kernels::SampleArguments& call) {
  if (call.job.method == kernels::Method::kExact) {
    kernels::sample_kernel<kernels::Method::kExact, kernels::Extras::kWith, Calls>(block, call);
  } else {
    kernels::sample_kernel<kernels::Method::kLowRank, kernels::Extras::kWith, Calls>(block, call);
  }
}

class EmulatedDevice : public backend::Device {
 public:
  using SampleKernel = void (*)(const EmulatedBlock&, const kernels::SampleArguments&);

  struct Settings {
    Schedule schedule{};
    int lanes = 0;  ///< in place of the planned number, unless 0
    int multiprocessors = 1;
    int shared_bytes = 100 << 10;
    std::int64_t memory_bytes = 1 << 30;
    double flops = 1e13;
    double seconds_a_sample = 0;    ///< on its own clock
    SampleKernel kernel = nullptr;  ///< for a problem with functions in C++

    // Faults. A number is that of the call that fails, from 0.
    bool is_busy = false;
    int failing_allocation = -1;
    int failing_launch = -1;
    int failing_factorisation = -1;
    double solve_error = 0;  ///< relative, in every new pivot of the shared rows
  };

  explicit EmulatedDevice(Settings given) : settings(given) {}

  backend::DeviceProperties properties() override;
  void start() override {
    if (settings.is_busy) throw Error("the device is busy");
  }
  std::int64_t free_bytes() override { return settings.memory_bytes - allocated_bytes; }
  void* allocate(std::int64_t bytes) override;
  void release(void* memory) noexcept override;
  void fill_zero(void* memory, std::int64_t bytes) override;
  void upload(const void* host, std::int64_t bytes, void* memory) override;
  void download(const void* memory, std::int64_t bytes, void* host) override;
  void finish() override { ++waits; }
  double seconds() override { return clock; }
  void run_worlds(int blocks, const kernels::WorldArguments& arguments) override;
  void prepare(const kernels::Launch& launch, const kernels::PrepareArguments& arguments) override;
  void run_samples(const kernels::Launch& launch, const kernels::SampleArguments& arguments,
                   Functions::Launcher launcher) override;
  void sum_tallies(const kernels::SampleRange& samples, const kernels::Count* tallies, int size,
                   kernels::Count* totals) override;
  void extend_factors(const backend::ExtensionBatch& batch) override;

  Settings settings;
  double clock = 0;
  std::vector<int> launched_samples;
  int allocations = 0;
  int uploads = 0;
  int waits = 0;
  int launches = 0;
  int sample_launches = 0;
  int factorisations = 0;
  int barriers = 0;  ///< of the last block of samples
  std::vector<std::pair<kernels::Method, backend::BlockShape>> shapes;
  std::int64_t allocated_bytes = 0;
  std::int64_t uploaded_bytes = 0;

 private:
  class Access;
  struct Allocation {
    std::int64_t bytes;
    char* pages;
    std::size_t page_bytes;
  };

  [[nodiscard]] bool owns(const void* pointer, std::int64_t bytes) const;
  void require(const void* pointer, std::int64_t bytes = 1) const;
  void require_matrix(const double* data, int rows, int columns) const;
  void check_launch(const kernels::Launch& launch);
  void check_pointers(const kernels::SampleArguments& arguments) const;

  std::map<const char*, Allocation> memory_;
};

}  // namespace dsml::test
