#include "host/backend/cpu/worker.hpp"

#include "kernels/sampler/exact_sampler.hpp"
#include "kernels/sampler/low_rank_sampler.hpp"

namespace dsml::backend {
namespace {

using kernels::Offset;

/// Ints on each side of a thread's marks, so that two threads' never share a cache line.
constexpr Offset kMarkPadding = 16;
/// Measured on 600 shared rows, with 15 to 300 steps.
constexpr Offset kOwnPerShared = 5;

/// An odd number of cache lines, so that the same register of each sample falls in another cache set.
Offset workspace_spacing(const kernels::Layout& layout) { return layout.size | numeric::kPadding; }

Offset worker_doubles(const kernels::Layout& layout, int tile_size) {
  return (tile_size * workspace_spacing(layout)) + kernels::kScratchHeader + layout.columns_size + numeric::kPadding;
}

}  // namespace

int choose_tile_size(const JobLayout& shape, std::int64_t samples, int threads, std::int64_t cache_bytes) {
  // A lane left empty costs as much as a full one.
  if (shape.is_low_rank()) return static_cast<int>(std::clamp<std::int64_t>(samples, 1, kBatch));

  Offset shared = 0;
  Offset own = 1;
  for (std::size_t gp = 0; gp < shape.gps.size(); ++gp) {
    const int rows = shape.plant_rows[gp];
    shared += kernels::factor_size<kLinePanel>(rows);
    own += own_factor_size(rows, rows + shape.gps[gp].own_rows);
  }
  // As many as keep their factors in the cache. If the shared block overflows it anyway, a tile pays
  // for as long as that block is a fair part of what a step reads.
  const Offset cache = cache_bytes / Offset{sizeof(double)};
  const Offset wanted = (shared > cache ? kOwnPerShared * shared : cache - shared) / own;
  return static_cast<int>(std::clamp<std::int64_t>(std::min(wanted, (samples + threads - 1) / threads), 1, kBatch));
}

CpuJob prepare_job(const Plan& plan, JobLayout& shape, int tile_size) {
  shape.job.plan = plan.view();
  shape.job.layout.gps = shape.gps.data();
  shape.job.coordinate_scales = plan.coordinate_scales.data();
  return {
      shape, {numeric::simd_algebra(), sampler_simd(), {plan.functions.forward, plan.functions.backward}}, tile_size};
}

std::int64_t CpuWorker::bytes_needed(const JobLayout& shape, int tile_size) {
  Offset doubles = worker_doubles(shape.job.layout, tile_size);
  for (int gp = 0; shape.is_low_rank() && gp < std::ssize(shape.gps); ++gp) doubles += LaneVectors::doubles(shape, gp);
  return doubles * Offset{sizeof(double)};
}

void CpuWorker::lay_out(const CpuJob& work) {
  const kernels::Layout& layout = work.shape.job.layout;
  // Low-rank samples seldom touch their factors.
  double* memory = memory_.reserve(worker_doubles(layout, work.tile_size),
                                   work.shape.is_low_rank() ? Touch::kSparsely : Touch::kDensely);
  marks_.resize((Offset{work.tile_size} * layout.mark_count) + (2 * kMarkPadding));
  double* scratch = memory + (work.tile_size * workspace_spacing(layout));
  first_space_ = {memory, memory, &marks_[kMarkPadding], scratch, scratch + kernels::kScratchHeader};
  lanes_.resize(work.shape.is_low_rank() ? work.shape.gps.size() : 0);
  for (int gp = 0; gp < std::ssize(lanes_); ++gp) lanes_[gp].resize(work.shape, gp);
  is_laid_out_ = true;
}

CpuTile CpuWorker::run_tile(const CpuJob& work, const kernels::Case& own, std::uint64_t first, int count,
                            Tally& tally) {
  if (!is_laid_out_) lay_out(work);
  const kernels::Job& job = work.shape.job;
  const CpuTile tile{{job, own, first_space_, first}, {count, workspace_spacing(job.layout)}, job.layout.mark_count};
  constexpr auto kAll = kernels::Extras::kWith;
  if (work.shape.is_low_rank()) {
    kernels::run_tile<kAll>(kernels::LowRankSampler(work.algebra, LaneExpansions(work.algebra, lanes_)), tile);
  } else if (count == 1) {
    kernels::run_tile<kAll>(kernels::ExactSampler(work.algebra), kernels::Tile<1>{tile.first});
  } else {
    kernels::run_tile<kAll>(kernels::ExactSampler(work.algebra), tile);
  }
  for (const kernels::Sample sample : tile) kernels::count_sample(work.algebra, sample, tally.counts().data());
  return tile;
}

}  // namespace dsml::backend
