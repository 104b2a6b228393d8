// Whether a back end gives the CPU's results.
#pragma once

#include "dsml/options.hpp"
#include "host/backend/cuda/device.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::backend {

/// Empty if two back ends agree on `request` to within rounding; else how they differ.
std::string compare_backends(const Plan& plan, Backend& reference, Backend& other, Request request);

/// A design near the start of the tasks, where its gradient is not zero; or runs of each experiment in turn.
Design probe_design(engine::Simulator& cpu, int size);

/// compare_backends on the first steps of the CPU's plan, with every sampler that may run, in blocks that have
/// the lanes and the shared memory of the whole plan's.
std::string probe_device(const engine::Simulator& cpu, Sampler sampler, const std::shared_ptr<Device>& device);

}  // namespace dsml::backend
