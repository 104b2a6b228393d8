// Chooses how to lay a job over a device, from nothing but numbers.
#pragma once

#include <optional>

#include "host/backend/cuda/device.hpp"
#include "host/backend/cuda/launch_timer.hpp"
#include "host/backend/job_layout.hpp"

namespace dsml::backend {

struct LaunchPlan {
  kernels::Launch launch;
  kernels::SharedParts parts;
  int blocks_per_multiprocessor;
  LaunchPace pace;
  std::int64_t bytes;  ///< of device memory
};

struct DeviceMemory {
  std::int64_t available;
  std::int64_t shared_rows;  ///< the part of it that the job's cases take
};

/// What decides the paths through the sample kernel.
struct BlockShape {
  int lanes;
  kernels::SharedParts parts;
};

BlockShape choose_block_shape(const JobLayout& shape, const DeviceProperties& device);

/// Throws Error, with the bytes needed, if not even one block fits.
LaunchPlan plan_launch(const JobLayout& shape, std::int64_t samples, const DeviceProperties& device,
                       DeviceMemory memory, std::optional<BlockShape> block = {});

struct WorldLaunchPlan {
  int blocks;
  LaunchPace pace;  ///< in batches
};

/// Throws Error if not even one batch fits.
WorldLaunchPlan plan_world_launch(const Plan& plan, const kernels::WorldLayout& layout, int batches,
                                  const DeviceProperties& device, std::int64_t available_bytes);

}  // namespace dsml::backend
