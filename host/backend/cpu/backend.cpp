#include "host/backend/cpu/backend.hpp"

#include <fmt/format.h>
#include <sys/resource.h>
#include <unistd.h>

#include <fstream>
#include <utility>

namespace dsml::backend {
namespace {

using kernels::Offset;
using kernels::SharedBlock;

SharedArrays factor_shared_rows(const Plan& plan, const Request& request, int gp, const SharedBlock& block) {
  std::vector<double> noises(block.measured_rows - block.data_rows, plan.gps[gp].noise_variance);
  noises.resize(block.rows - block.data_rows, block.basis_noise);
  const model::Process process = plan.process(gp).observing(added_points(plan, request, gp), noises);

  SharedArrays arrays{numeric::Buffer(Offset{block.stride} * process.kernel.features),
                      numeric::Buffer(kernels::factor_size<kLinePanel>(block.rows)), numeric::Buffer(block.stride),
                      given_values(plan, request, gp)};
  for (int feature = 0; feature < process.kernel.features; ++feature) {
    std::ranges::copy(process.data.points.column(feature),
                      kernels::strided(arrays.points.data(), feature, block.stride));
  }
  for (int row = 0; row < block.rows; ++row) arrays.inverse_pivots[row] = 1 / process.factor(row, row);
  for (int column = 0; column < block.rows; ++column) {
    for (int row = column + 1; row < block.rows; ++row) {
      arrays.factor[kernels::factor_index<kLinePanel>(row, column)] =
          process.factor(row, column) * arrays.inverse_pivots[row];
    }
  }
  return arrays;
}

/// The machine's memory, or less where a control group or a resource limit says so.
std::int64_t host_memory_limit() {
  std::int64_t limit = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  for (const char* path : {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
    if (std::int64_t bytes = 0; std::ifstream(path) >> bytes) limit = std::min(limit, bytes);
  }
  if (rlimit space{}; getrlimit(RLIMIT_AS, &space) == 0 && std::cmp_less(space.rlim_cur, limit)) {
    limit = static_cast<std::int64_t>(space.rlim_cur);
  }
  return limit;
}

}  // namespace

std::int64_t core_cache_bytes() {
  constexpr std::int64_t kGuess = 512'000;
#ifdef _SC_LEVEL2_CACHE_SIZE
  if (const std::int64_t bytes = sysconf(_SC_LEVEL2_CACHE_SIZE); bytes > 0) return bytes;
#endif
  return kGuess;
}

CpuBackend::CpuBackend(const Plan& plan, std::uint64_t seed, numeric::Threads threads, std::int64_t cache_bytes)
    : plan_(plan),
      seed_(seed),
      threads_(std::move(threads)),
      workers_(threads_.count),
      cache_bytes_(cache_bytes),
      memory_limit_(host_memory_limit()) {}

std::int64_t CpuBackend::bytes(const JobLayout& shape, int tile_size) const {
  return shape.shared_bytes() + (threads_.count * CpuWorker::bytes_needed(shape, tile_size));
}

std::int64_t CpuBackend::bytes_needed(const Request& request) {
  const JobLayout shape = lay_out_job(plan_, request, seed_, own_factor_size);
  return bytes(shape, fit_tile(shape, request.count));
}

int CpuBackend::fit_tile(const JobLayout& shape, std::int64_t samples) const {
  if (bytes(shape, 1) > memory_limit_) {
    throw InputError(
        "memory",
        fmt::format("the job needs {} on {} thread(s), and the limit here is {}", describe_bytes(bytes(shape, 1)),
                    threads_.count, describe_bytes(memory_limit_)),
        "use --sampler lowrank, whose memory grows linearly with the horizon, or fewer --threads, or shorter horizons");
  }
  int size = choose_tile_size(shape, samples, threads_.count, cache_bytes_);
  // Tiles only buy speed, so they leave most of the memory to others.
  while (size > 1 && bytes(shape, size) > memory_limit_ / 4) size /= 2;
  return size;
}

void CpuBackend::factor(const Request& request, JobLayout& shape) {
  if (const std::pair key{request.design, request.basis}; factored_for_ != key) {
    factored_for_.reset();
    arrays_.assign(shape.blocks.size(), {});
    // Without a basis there is too little to factor to be worth starting threads.
    const numeric::Threads threads{shape.is_low_rank ? threads_.count : 1};
    threads.for_each(plan_.sizes.gp_count, [&](std::int64_t gp, int /*worker*/) {
      arrays_[gp] = factor_shared_rows(plan_, request, static_cast<int>(gp), shape.blocks[gp]);
    });
    factored_for_ = key;
  }
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
    SharedBlock& block = shape.blocks[gp];
    block.points = arrays_[gp].points.data();
    block.factor = arrays_[gp].factor.data();
    block.inverse_pivots = arrays_[gp].inverse_pivots.data();
    block.targets = arrays_[gp].targets.data();
    if (shape.is_low_rank) block.boxes = request.basis->gps[gp].boxes.data();
  }
}

Tally CpuBackend::trace(const Request& request, const Visitor& visit) {
  JobLayout shape = lay_out_job(plan_, request, seed_, own_factor_size, static_cast<bool>(visit));
  const int tile_size = fit_tile(shape, request.count);
  factor(request, shape);
  kernels::Job& job = shape.job;
  job.plan = plan_.view();
  job.blocks = shape.blocks.data();
  job.coordinate_scales = plan_.coordinate_scales.data();

  const CpuJob work{plan_,
                    shape,
                    {numeric::simd_algebra(), sampler_simd(), {plan_.functions.forward, plan_.functions.backward}},
                    tile_size};
  std::vector<Tally> tallies(workers_.size(), Tally(plan_, request));
  for (CpuWorker& worker : workers_) worker.reset();
  threads_.for_each((request.count + tile_size - 1) / tile_size, [&](std::int64_t index, int worker) {
    const std::int64_t done = index * tile_size;
    const auto count = static_cast<int>(std::min<std::int64_t>(tile_size, request.count - done));
    const CpuTile tile = workers_[worker].run_tile(work, request.first + done, count, tallies[worker]);
    for (int position = 0; visit && position < count; ++position) visit(done + position, Trace(tile[position]));
  });
  for (std::size_t worker = 1; worker < tallies.size(); ++worker) tallies[0].add(tallies[worker]);
  return tallies[0];
}

}  // namespace dsml::backend
