#include "host/studies/device_choice.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "host/backend/cuda/loader.hpp"

namespace dsml::backend {
namespace {

constexpr const char* kFallbackWarning = "running on the CPU: ";

// A model of a GPU's time. It uses no clock, so that the same command always takes the same back end.
constexpr double kStartSeconds = 1;
constexpr double kOperationsPerByte = 0.85;
constexpr double kShareOfPeakFlops = 0.35;
constexpr double kBlockSpeed = 4.5e9;
constexpr int kManyThreads = 4096;

double device_seconds(const DeviceProperties& device, const Workload& work) {
  const double speed = std::min(kOperationsPerByte * device.bytes_per_second, kShareOfPeakFlops * device.flops);
  return kStartSeconds + (work.sample_cost * std::max(work.samples / speed, work.rounds / kBlockSpeed));
}

double cpu_seconds(int threads, const Workload& work) {
  return work.sample_cost * std::max(work.samples / threads, work.rounds) / kCoreSpeed;
}

std::unique_ptr<DeviceBackend> start_device(engine::Simulator& cpu, const Options& options,
                                            const std::shared_ptr<Device>& device) {
  const Plan& plan = cpu.plan();
  if (!plan.functions.signatures.empty() && plan.functions.launch == nullptr) {
    throw Error("the problem's C++ functions were not compiled for the GPU; build them with nvcc");
  }
  if (const std::string difference = probe_device(cpu, options.sampler, device); !difference.empty()) {
    throw Error(fmt::format("{} disagrees with the CPU: {}; run `dsml selftest` and report its output",
                            device->properties().name, difference));
  }
  auto backend = std::make_unique<DeviceBackend>(plan, options.seed, device, cpu.threads().cancelled);
  // A problem that is too large for the device may still fit the host.
  if (options.sampler != Sampler::kLowRank) static_cast<void>(backend->bytes_needed({{Case{}}}));
  return backend;
}

}  // namespace

const char* name_of(dsml::Backend backend) { return kBackendNames[static_cast<int>(backend)]; }

bool is_gpu_fault(const Error& error, const Options& options) {
  return options.device || dynamic_cast<const NoGpu*>(&error) == nullptr;
}

std::unique_ptr<DeviceBackend> choose_device(engine::Simulator& cpu, const Options& options, const DeviceOpener& open,
                                             std::optional<Workload> work, RunInfo& run) {
  run.backend = {name_of(options.backend), "cpu", "as requested"};
  if (options.backend == dsml::Backend::kCpu) return nullptr;
  try {
    const std::shared_ptr<Device> device = open(options);
    const DeviceProperties properties = device->properties();
    const auto is_slower_than = [&](int threads) {
      return work && options.backend == dsml::Backend::kAuto &&
             device_seconds(properties, *work) > cpu_seconds(threads, *work);
    };
    if (is_slower_than(1) != is_slower_than(std::max(cpu.threads().count, kManyThreads))) {
      run.notes.emplace_back(
          "another --threads could change the back end that is chosen, and so the result; --backend rules that out");
    }
    if (is_slower_than(cpu.threads().count)) {
      run.backend.reason = fmt::format("the CPU is likely to finish this before {} would", properties.name);
      return nullptr;
    }
    std::unique_ptr<DeviceBackend> backend = start_device(cpu, options, device);
    run.backend = {run.backend.requested, "cuda", "the GPU agreed with the CPU on trial samples", properties.name};
    return backend;
  } catch (const Cancelled&) {
    throw;
  } catch (const InputError&) {
    throw;
  } catch (const Error& error) {
    if (options.backend == dsml::Backend::kCuda) {
      throw Error(fmt::format("cannot use the CUDA back end: {}", error.what()));
    }
    run.backend.reason = error.what();
    if (is_gpu_fault(error, options)) run.warnings.push_back(fmt::format("{}{}.", kFallbackWarning, error.what()));
    return nullptr;
  }
}

void tell_of_fallbacks(ProcessGroup& group, RunInfo& run) {
  if (group.size() == 1) return;
  const bool is_on_gpu = run.backend.used == "cuda";
  const bool has_failed =
      std::erase_if(run.warnings, [](const std::string& text) { return text.starts_with(kFallbackWarning); }) > 0;
  const bool any_on_gpu = group.any(is_on_gpu);
  const bool has_fallen_back = has_failed || (any_on_gpu && !is_on_gpu);
  if (!group.any(has_fallen_back)) return;
  std::map<std::string, std::vector<int>> ranks_by_reason;
  const std::vector<std::string> reasons = group.gather(has_fallen_back ? run.backend.reason : "");
  for (int rank = 0; rank < group.size(); ++rank) {
    if (!reasons[rank].empty()) ranks_by_reason[reasons[rank]].push_back(rank);
  }
  for (const auto& [reason, ranks] : ranks_by_reason) {
    run.warnings.push_back(fmt::format("rank(s) {} of {} run on the CPU{}: {}.", fmt::join(ranks, ", "), group.size(),
                                       any_on_gpu ? ", and the GPUs will wait for them" : "", reason));
  }
}

}  // namespace dsml::backend
