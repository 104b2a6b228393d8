#include "host/backend/cuda/launch_plan.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace dsml::backend {
namespace {

constexpr std::int64_t kDouble = sizeof(double);
/// The driver's kilobyte for each block, and the kernel's static shared memory.
constexpr int kSharedOverhead = 1024 + 128;
/// The rest is for cuBLAS, cuSOLVER, other kernels that stay on the device, and room to grow.
constexpr double kUsableShare = 0.75;
/// A launch reads about this many factor entries for each block, so that it ends within a second
/// or so and an interrupt is heard.
constexpr double kEntriesPerLaunch = 1e8;
constexpr double kMostRounds = 64;

/// A low-rank step is one short dot product, which more lanes would only slow with barriers.
int choose_lanes(const JobLayout& shape) {
  if (shape.is_low_rank()) return 64;
  const int rows = shape.job.layout.column_stride;
  return std::clamp(kernels::round_up(rows / 2, kernels::kPanel), kernels::kPanel, kernels::kMaxLanes);
}

int resident_blocks(const DeviceProperties& device, int lanes, std::int64_t shared_bytes) {
  if (shared_bytes + kSharedOverhead > device.shared_per_block) return 0;
  return std::min({device.blocks_per_multiprocessor, device.lanes_per_multiprocessor / lanes,
                   device.registers_per_multiprocessor / (kernels::kRegistersPerLane * lanes),
                   static_cast<int>(device.shared_per_multiprocessor / (shared_bytes + kSharedOverhead))});
}

double entries_per_sample(const JobLayout& shape) {
  double entries = 1;
  for (std::size_t gp = 0; gp < shape.gps.size(); ++gp) {
    const double rows = shape.gps[gp].row_stride + (shape.is_low_rank() ? 0 : shape.gps[gp].own_rows / 2.0);
    entries += shape.job.plan.max_horizon * rows * (shape.is_low_rank() ? 30 : rows / 2);
  }
  return entries;
}

}  // namespace

LaunchPlan plan_launch(const JobLayout& shape, std::int64_t samples, const DeviceProperties& device,
                       DeviceMemory memory) {
  const kernels::Layout& layout = shape.job.layout;
  LaunchPlan plan{};
  const int lanes = choose_lanes(shape);
  // A second resident block hides the first one's barriers, which is worth more than shared columns.
  plan.hot_is_shared = resident_blocks(device, lanes, kernels::sample_shared_bytes(lanes, layout.hot_size)) >= 2;
  const std::int64_t shared_bytes = kernels::sample_shared_bytes(lanes, plan.hot_is_shared ? layout.hot_size : 0);
  plan.blocks_per_multiprocessor = resident_blocks(device, lanes, shared_bytes);
  if (plan.blocks_per_multiprocessor == 0) {
    throw Error(fmt::format("{} cannot run a block of {} lanes with {} bytes of shared memory", device.name, lanes,
                            shared_bytes));
  }

  const std::int64_t per_sample = layout.tally_size * std::int64_t{sizeof(kernels::Count)};
  const std::int64_t per_block = shape.workspace_bytes() + (plan.hot_is_shared ? 0 : layout.hot_size * kDouble);
  const std::int64_t room =
      static_cast<std::int64_t>(kUsableShare * static_cast<double>(memory.available)) - memory.shared_rows;
  if (room < per_block + per_sample) {
    const auto needed =
        static_cast<std::int64_t>(static_cast<double>(memory.shared_rows + per_block + per_sample) / kUsableShare) + 1;
    throw Error(
        fmt::format("the problem needs {} bytes ({}) on {}, which has {} free; use --sampler lowrank, shorter horizons "
                    "or --backend cpu",
                    needed, describe_bytes(needed), device.name, describe_bytes(memory.available)));
  }
  samples = std::max<std::int64_t>(1, samples);
  const std::int64_t blocks = std::min({samples, std::int64_t{device.multiprocessors} * plan.blocks_per_multiprocessor,
                                        room / (per_block + per_sample)});
  const auto rounds =
      static_cast<std::int64_t>(std::clamp(kEntriesPerLaunch / entries_per_sample(shape), 1.0, kMostRounds));
  plan.batch = static_cast<int>(
      std::min(samples, blocks * std::min(rounds, (room - (blocks * per_block)) / (blocks * per_sample))));
  plan.launch = {static_cast<int>(blocks), lanes, static_cast<int>(shared_bytes)};
  plan.bytes = memory.shared_rows + (blocks * per_block) + (plan.batch * per_sample);
  return plan;
}

}  // namespace dsml::backend
