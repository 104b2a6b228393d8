// Picks the back end: a GPU where it is the faster, and only after it has agreed with the CPU.
#pragma once

#include <functional>
#include <memory>

#include "dsml/results.hpp"
#include "host/backend/cuda/backend.hpp"
#include "host/backend/mpi/process_group.hpp"
#include "host/studies/agreement.hpp"

namespace dsml::backend {

using DeviceOpener = std::function<std::shared_ptr<Device>(const Options&)>;

/// What one process is likely to run.
struct Workload {
  double samples = 0;
  double rounds = 1;       ///< requests that each wait for the one before
  double sample_cost = 0;  ///< in the operations that kCoreSpeed counts
};

/// Roughly, the operations that one CPU core does in a second.
inline constexpr double kCoreSpeed = 2e10;

const char* name_of(dsml::Backend backend);

/// False if `error` only says that there is no GPU, and none was asked for by its number.
bool is_gpu_fault(const Error& error, const Options& options);

/// Null for the CPU. Fills in `run.backend`, and warns there of a GPU that could not be used. Without a
/// workload, any sound GPU is taken.
std::unique_ptr<DeviceBackend> choose_device(engine::Simulator& cpu, const Options& options, const DeviceOpener& open,
                                             std::optional<Workload> work, RunInfo& run);

/// Warns on every rank of those that run on the CPU beside others on a GPU, or because their GPU failed.
void tell_of_fallbacks(ProcessGroup& group, RunInfo& run);

}  // namespace dsml::backend
