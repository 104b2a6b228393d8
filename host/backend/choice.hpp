// Picks the back end, and trusts a device only after it has agreed with the CPU.
#pragma once

#include <functional>
#include <memory>

#include "dsml/options.hpp"
#include "dsml/results.hpp"
#include "host/backend/cpu/backend.hpp"
#include "host/backend/cuda/device.hpp"

namespace dsml::backend {

using DeviceOpener = std::function<std::shared_ptr<Device>(const Options&)>;

const char* name_of(dsml::Backend backend);

/// Null for the CPU. Fills in `run.backend`, and warns there of a device that gave wrong answers.
std::unique_ptr<Backend> choose_device(CpuBackend& cpu, const Options& options, const DeviceOpener& open, RunInfo& run);

/// Empty if two back ends agree on `request` to within rounding; else how they differ.
std::string compare_backends(const Plan& plan, Backend& reference, Backend& other, Request request);

/// A design near the start of the tasks, where its gradient is not zero.
Locations probe_design(CpuBackend& cpu, int points);

}  // namespace dsml::backend
