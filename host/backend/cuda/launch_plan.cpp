#include "host/backend/cuda/launch_plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

namespace dsml::backend {
namespace {

constexpr std::int64_t kDouble = sizeof(double);
/// The driver takes this for each block.
constexpr int kSharedOverhead = 1024;
/// More would crowd the factors and points out of the cache, which shares the same memory.
constexpr std::int64_t kMostNearBytes = 6 << 10;
/// The rest is for cuBLAS, cuSOLVER, other kernels that stay on the device, and room to grow.
constexpr double kUsableShare = 0.75;
/// A launch reads about this many factor entries for each multiprocessor, so that it ends well within the second
/// that mpirun allows after SIGTERM. Under a watchdog it reads less.
constexpr double kEntriesPerLaunch = 4e8;
constexpr double kLaunchSeconds = 0.4;
constexpr double kWatchedShare = 0.125;
/// One block takes a second or two over this many, which is all that a watchdog allows.
constexpr double kMostWatchedEntries = 1e9;
constexpr double kMostRounds = 64;
/// The adjoint takes about this many times the work of the way forward,
constexpr double kGradientWork = 3;
/// and a launch this many times its estimated size, once it has been timed.
constexpr int kMostCorrection = 2;
/// The worlds' kernel takes up to 256 registers.
constexpr int kWorldBlocksPerMultiprocessor = 8;
/// A warp is given this many of a factor's final rows. Wider blocks finish a sample sooner, but wait more.
constexpr int kRowsPerWarp = 112;

int choose_lanes(const JobLayout& shape) {
  if (shape.is_low_rank()) return kernels::kWarp;
  const auto warps =
      std::bit_ceil(static_cast<unsigned>((shape.job.layout.column_stride + kRowsPerWarp - 1) / kRowsPerWarp));
  return std::min(static_cast<int>(warps) * kernels::kWarp, kernels::kMaxLanes);
}

int resident_blocks(const DeviceProperties& device, const JobLayout& shape, int lanes, std::int64_t shared_bytes) {
  const int registers =
      shape.job.extras == kernels::Extras::kWith ? kernels::kRegistersWithExtras : kernels::kRegistersPerLane;
  if (shared_bytes + kSharedOverhead > device.shared_per_block) return 0;
  return std::min({device.blocks_per_multiprocessor, device.lanes_per_multiprocessor / lanes,
                   device.registers_per_multiprocessor / (registers * lanes),
                   static_cast<int>(device.shared_per_multiprocessor / (shared_bytes + kSharedOverhead))});
}

double entries_per_sample(const JobLayout& shape) {
  double entries = 1 + shape.lane_entries;
  const double steps = shape.job.plan.max_horizon;
  for (std::size_t gp = 0; gp < shape.gps.size(); ++gp) {
    const double rows = shape.gps[gp].row_stride + (shape.is_low_rank() ? 0 : shape.gps[gp].own_rows / 2.0);
    const double passes = std::ceil(1.0 * shape.job.plan.task_count / shape.job.layout.group);
    entries += (passes * steps * rows * (shape.is_low_rank() ? 30 : rows / 2)) + (shape.run_steps * rows * rows);
  }
  return entries + ((shape.job.wants_gradient ? kGradientWork - 1 : 0) * shape.lane_entries);
}

}  // namespace

BlockShape choose_block_shape(const JobLayout& shape, const DeviceProperties& device) {
  const int lanes = choose_lanes(shape);
  const auto bytes_with = [&](kernels::SharedParts parts) {
    return kernels::SharedLayout(shape.job.layout, lanes, parts).bytes();
  };
  const bool near = bytes_with({true, false}) - bytes_with({}) <= kMostNearBytes &&
                    resident_blocks(device, shape, lanes, bytes_with({true, false})) > 0;
  // A second resident block hides the first one's barriers, which is worth more than shared columns. A
  // low-rank sample seldom needs its column at all.
  return {lanes, {near, !shape.is_low_rank() && resident_blocks(device, shape, lanes, bytes_with({near, true})) >= 2}};
}

LaunchPlan plan_launch(const JobLayout& shape, std::int64_t samples, const DeviceProperties& device,
                       DeviceMemory memory, std::optional<BlockShape> block) {
  const kernels::Layout& layout = shape.job.layout;
  const auto [lanes, parts] = block.value_or(choose_block_shape(shape, device));
  LaunchPlan plan{};
  plan.parts = parts;
  const std::int64_t shared_bytes = kernels::SharedLayout(layout, lanes, parts).bytes();
  plan.blocks_per_multiprocessor = resident_blocks(device, shape, lanes, shared_bytes);
  if (plan.blocks_per_multiprocessor == 0) {
    throw Error(fmt::format("{} cannot run a block of {} lanes with {} bytes of shared memory", device.name, lanes,
                            shared_bytes));
  }

  const std::int64_t per_sample = layout.tally_size * std::int64_t{sizeof(kernels::Count)};
  const std::int64_t per_block = shape.workspace_bytes() + (plan.parts.columns ? 0 : layout.columns_size * kDouble);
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
  if (device.has_watchdog && entries_per_sample(shape) > kMostWatchedEntries) {
    throw Error(
        fmt::format("{} drives a display, whose watchdog would end even one sample; use --sampler lowrank, "
                    "another --device or --backend cpu",
                    device.name));
  }
  samples = std::max<std::int64_t>(1, samples);
  const double each = kEntriesPerLaunch * (device.has_watchdog ? kWatchedShare : 1) / entries_per_sample(shape);
  // Under a watchdog, fewer blocks on a multiprocessor are the last way to shorten a launch.
  const double resident = device.has_watchdog ? std::clamp<double>(each, 1, plan.blocks_per_multiprocessor)
                                              : plan.blocks_per_multiprocessor;
  const std::int64_t blocks = std::min(
      {samples, device.multiprocessors * static_cast<std::int64_t>(resident), room / (per_block + per_sample)});
  const auto rounds = static_cast<std::int64_t>(std::clamp(each / resident, 1.0, kMostRounds));
  const std::int64_t fitting = (room - (blocks * per_block)) / (blocks * per_sample);
  plan.pace = {static_cast<int>(blocks * rounds), static_cast<int>(blocks),
               static_cast<int>(std::min(samples, blocks * std::min(kMostCorrection * rounds, fitting))),
               kLaunchSeconds * (device.has_watchdog ? kWatchedShare : 1)};
  plan.launch = {static_cast<int>(blocks), lanes, static_cast<int>(shared_bytes)};
  plan.bytes = memory.shared_rows + (blocks * per_block) + (plan.pace.most * per_sample);
  return plan;
}

WorldLaunchPlan plan_world_launch(const Plan& plan, const kernels::WorldLayout& layout, int batches,
                                  const DeviceProperties& device, std::int64_t available_bytes) {
  const std::int64_t per_block =
      (layout.floats * std::int64_t{sizeof(float)}) + (layout.reals * kDouble * kernels::kWorldLanes);
  const std::int64_t fitting = available_bytes / 2 / per_block;
  if (fitting < 1) {
    throw Error(
        fmt::format("the search's worlds leave too little memory on {}; use a smaller --pool-memory, or --backend cpu",
                    device.name));
  }
  const auto blocks = static_cast<int>(
      std::min<std::int64_t>({batches, fitting, std::int64_t{device.multiprocessors} * kWorldBlocksPerMultiprocessor}));
  double entries = 1;
  for (const kernels::TaskPlan& task : plan.tasks)
    entries = std::max(entries, task.horizon * entries_of_step(plan, task));
  const double share = device.has_watchdog ? kWatchedShare : 1;
  const double rounds =
      std::clamp(share * kEntriesPerLaunch / kGradientWork / entries / kWorldBlocksPerMultiprocessor, 1.0, 1e3);
  return {blocks, {blocks * static_cast<int>(rounds), blocks, batches, share * kLaunchSeconds}};
}

}  // namespace dsml::backend
