#include "host/backend/cpu/worker.hpp"

namespace dsml::backend {
namespace {

using kernels::Offset;
using kernels::Sample;
using kernels::SharedBlock;
using kernels::StartVector;

/// Ints on each side of a thread's marks, so that two threads' never share a cache line.
constexpr Offset kMarkPadding = 16;
/// Measured on 600 shared rows, with 15 to 300 steps.
constexpr Offset kOwnPerShared = 5;

/// An odd number of cache lines, so that the same register of each sample falls in another cache set.
Offset workspace_spacing(const kernels::Layout& layout) { return layout.size | numeric::kPadding; }

Offset worker_doubles(const kernels::Layout& layout, int tile_size) {
  return (tile_size * (workspace_spacing(layout) + layout.start_size)) + layout.hot_size + numeric::kPadding;
}

void draw_innovations(const CpuJob& work, const Sample& sample, int gp) {
  const SharedBlock& block = work.shape.blocks[gp];
  double* innovations = sample.starts.at(block, StartVector::kInnovations, sample.index);
  // Those of the data are the same in every sample.
  const int known = block.data_rows / kLinePanel * kLinePanel;
  std::copy_n(work.plan.process(gp).innovations.data(), known, innovations);
  for (int row = known; row < block.measured_rows; ++row) {
    innovations[row] = kernels::start_value(sample.job, gp, row, sample.number);
  }
  work.algebra.solve(sample.factor(gp), known, block.given_rows, {innovations, block.stride, 1});

  // The basis, as start_value has it. The other normal of each pair belongs to another state.
  const int state = sample.job.plan.gps[gp].state;
  const std::array pair = {innovations + block.measured_rows, sample.columns(1)[0]};
  work.algebra.normals(sample.draws(), {kernels::Purpose::kBasis, 0, state / 2, 0, block.rows - block.measured_rows},
                       pair[state % 2], pair[1 - (state % 2)]);
}

/// What cuBLAS does for a whole batch on a GPU. The weights stay in `batch` too.
void solve_weights(const CpuJob& work, const CpuTile& tile, int gp, StartVector vector, int rows,
                   numeric::Buffer& batch) {
  const SharedBlock& block = work.shape.blocks[gp];
  std::ranges::fill(batch, 0.0);
  for (const Sample sample : tile) copy_to_lane(sample.start(gp, StartVector::kInnovations), rows, sample.index, batch);
  work.algebra.solve_transposed_batch(tile.first.factor(gp), rows, tile.size(), batch.data());
  for (const Sample sample : tile)
    copy_from_lane(batch, block.rows, sample.index, sample.starts.at(block, vector, sample.index));
}

}  // namespace

int choose_tile_size(const JobLayout& shape, std::int64_t samples, int threads, std::int64_t cache_bytes) {
  // A lane left empty costs as much as a full one.
  if (shape.is_low_rank) return static_cast<int>(std::clamp<std::int64_t>(samples, 1, kBatch));

  Offset shared = 0;
  Offset own = 1;
  for (const SharedBlock& block : shape.blocks) {
    shared += kernels::factor_size<kLinePanel>(block.rows);
    own += own_factor_size(block.rows, block.rows + block.own_rows);
  }
  // As many as keep their factors in the cache. If the shared block overflows it anyway, a tile pays
  // for as long as that block is a fair part of what a step reads.
  const Offset cache = cache_bytes / Offset{sizeof(double)};
  const Offset wanted = (shared > cache ? kOwnPerShared * shared : cache - shared) / own;
  return static_cast<int>(std::clamp<std::int64_t>(std::min(wanted, (samples + threads - 1) / threads), 1, kBatch));
}

std::int64_t CpuWorker::bytes_needed(const JobLayout& shape, int tile_size) {
  Offset doubles = worker_doubles(shape.job.layout, tile_size);
  for (const SharedBlock& block : shape.blocks) doubles += LaneVectors::doubles(block, shape.job);
  return doubles * Offset{sizeof(double)};
}

void CpuWorker::lay_out(const CpuJob& work) {
  const kernels::Layout& layout = work.shape.job.layout;
  // Low-rank samples seldom touch their factors.
  double* memory = memory_.reserve(worker_doubles(layout, work.tile_size),
                                   work.shape.is_low_rank ? Touch::kSparsely : Touch::kDensely);
  marks_.resize((Offset{work.tile_size} * layout.mark_count) + (2 * kMarkPadding));
  first_space_ = {memory, memory + (work.tile_size * workspace_spacing(layout)), &marks_[kMarkPadding]};
  starts_ = first_space_.hot + layout.hot_size;
  lanes_.resize(work.shape.blocks.size());
  for (std::size_t gp = 0; gp < lanes_.size(); ++gp) lanes_[gp].resize(work.shape.blocks[gp], work.shape.job);
  for (int index = 0; index < work.tile_size; ++index, memory += workspace_spacing(layout)) {
    for (const SharedBlock& block : work.shape.blocks) {
      std::copy_n(block.inverse_pivots, kernels::round_up(block.rows, kLinePanel), memory + block.own_inverse_pivots);
    }
  }
  is_laid_out_ = true;
}

CpuTile CpuWorker::run_tile(const CpuJob& work, std::uint64_t first, int count, Tally& tally) {
  if (!is_laid_out_) lay_out(work);
  const kernels::Job& job = work.shape.job;
  const CpuTile tile{
      {job, first_space_, {starts_, count}, 0, first}, {count, workspace_spacing(job.layout)}, job.layout.mark_count};
  for (int gp = 0; gp < job.plan.gp_count; ++gp) {
    const SharedBlock& block = job.blocks[gp];
    for (const Sample sample : tile) draw_innovations(work, sample, gp);
    solve_weights(work, tile, gp, StartVector::kControllerWeights, block.controller_rows,
                  lanes_[gp].controller_weights);
    if (work.shape.is_low_rank)
      solve_weights(work, tile, gp, StartVector::kPathWeights, block.rows, lanes_[gp].path_weights);
  }

  kernels::Count* counts = tally.counts().data();
  if (work.shape.is_low_rank) {
    kernels::run_tile(LaneAlgebra(work.algebra, lanes_), tile, counts);
  } else if (count == 1) {
    kernels::run_tile(work.algebra, kernels::Tile<1>{tile.first}, counts);
  } else {
    kernels::run_tile(work.algebra, tile, counts);
  }
  return tile;
}

}  // namespace dsml::backend
