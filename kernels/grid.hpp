// The kernels that a device runs, as functions of one block of a grid.
//
// Besides what BlockAlgebra needs, a Block here has index() and count() within the grid, and
// shared(), its dynamic shared memory.
#pragma once

#include "block_algebra.hpp"
#include "tally.hpp"

namespace dsml::kernels {

struct Launch {
  int blocks;
  int lanes;
  int shared_bytes;  ///< dynamic
};

/// The sample kernel is compiled for at most this many lanes and this many registers a lane.
inline constexpr int kMaxLanes = 256;
inline constexpr int kRegistersPerLane = 128;

/// The steps that prepare one GP's shared block, in order. cuSOLVER runs before kPack.
enum class Stage : std::uint8_t { kPlaceDesign, kAssemble, kPack, kFillStarts };

struct PrepareArguments {
  Stage stage;
  Job job;
  int gp;
  const double* design;
  const double* data_covariance;  ///< data_rows by data_rows
  double* matrix;                 ///< column-major, columns SharedBlock::stride apart
  double jitter;                  ///< added to the diagonal of the design and basis rows
  Starts starts;
  std::uint64_t first;
};

inline constexpr int kPrepareSharedBytes = kMaxFeatures * sizeof(double);

struct SampleArguments {
  Job job;
  Starts starts;
  std::uint64_t first;
  // One stretch for each block.
  double* memory;
  double* hot;  ///< null if the hot vectors are in shared memory
  int* marks;
  Count* tallies;
};

DSML_HD constexpr Offset sample_shared_bytes(int lanes, Offset hot_size) {
  return (algebra_scratch_size(lanes) + hot_size) * Offset{sizeof(double)};
}

namespace detail {

template <class Block>
DSML_HD void place_design(const Block& block, const PrepareArguments& call) {
  const SharedBlock& shared = call.job.blocks[call.gp];
  const GpPlan& gp = call.job.plan.gps[call.gp];
  for (int feature = block.index(); feature < gp.features; feature += block.count()) {
    for (int point = block.rank(); point < call.job.design_points; point += block.size()) {
      strided(shared.points, feature, shared.stride)[shared.data_rows + point] =
          strided(call.design, point, call.job.plan.coordinate_count)[gp.coordinate[feature]];
    }
  }
}

template <class Block>
DSML_HD void assemble(const Block& block, const PrepareArguments& call) {
  const SharedBlock& shared = call.job.blocks[call.gp];
  const Covariance kernel = call.job.plan.kernel(call.gp);
  const Points points{shared.points, shared.stride};
  double* point = block.shared();
  for (int column = block.index(); column < shared.rows; column += block.count()) {
    if (block.rank() < kernel.features) point[block.rank()] = points.along(block.rank())[column];
    block.barrier();
    for (int row = column + block.rank(); row < shared.rows; row += block.size()) {
      double& entry = strided(call.matrix, column, shared.stride)[row];
      if (row < shared.data_rows) {
        entry = strided(call.data_covariance, column, shared.data_rows)[row];
        continue;
      }
      const double noise = row < shared.measured_rows ? call.job.plan.gps[call.gp].noise_variance : shared.basis_noise;
      entry = covariance(kernel, point, points.from(row)) + (row == column ? noise + call.jitter : 0);
    }
    block.barrier();
  }
}

template <class Block>
DSML_HD void pack(const Block& block, const PrepareArguments& call) {
  const SharedBlock& shared = call.job.blocks[call.gp];
  for (int column = block.index(); column < shared.rows; column += block.count()) {
    for (int row = column + block.rank(); row < shared.rows; row += block.size()) {
      const double inverse_pivot = 1 / strided(call.matrix, row, shared.stride)[row];
      if (row == column) {
        shared.inverse_pivots[row] = inverse_pivot;
      } else {
        shared.factor[factor_index(row, column)] = strided(call.matrix, column, shared.stride)[row] * inverse_pivot;
      }
    }
  }
}

/// The three start vectors begin alike; triangular solves then tell them apart.
template <class Block>
DSML_HD void fill_starts(const Block& block, const PrepareArguments& call) {
  const SharedBlock& shared = call.job.blocks[call.gp];
  for (int index = block.index(); index < call.starts.samples; index += block.count()) {
    for (int row = block.rank(); row < shared.rows; row += block.size()) {
      const double value = start_value(call.job, call.gp, row, call.first + index);
      call.starts.at(shared, StartVector::kInnovations, index)[row] = value;
      call.starts.at(shared, StartVector::kControllerWeights, index)[row] = row < shared.controller_rows ? value : 0;
      call.starts.at(shared, StartVector::kPathWeights, index)[row] = value;
    }
  }
}

/// Copies the shared rows that lie in the first panel a sample appends to. Once for each job.
template <class Algebra>
DSML_HD void adopt_shared_rows(const Algebra& algebra, const Job& job, double* memory) {
  for (int gp = 0; gp < job.plan.gp_count; ++gp) {
    const SharedBlock& block = job.blocks[gp];
    const double* panel = block.factor + panel_offset(block.rows / kPanel);
    if (block.rows % kPanel != 0) algebra.copy(panel, block.rows * kPanel, memory + block.own_factor);
    algebra.copy(block.inverse_pivots, block.rows, memory + block.own_inverse_pivots);
  }
}

}  // namespace detail

template <class Block>
DSML_HD void prepare_kernel(const Block& block, const PrepareArguments& call) {
  switch (call.stage) {
    case Stage::kPlaceDesign:
      detail::place_design(block, call);
      break;
    case Stage::kAssemble:
      detail::assemble(block, call);
      break;
    case Stage::kPack:
      detail::pack(block, call);
      break;
    case Stage::kFillStarts:
      detail::fill_starts(block, call);
      break;
  }
}

/// One block is one sample at a time; blocks stride over the samples.
template <class Calls, class Block>
DSML_HD void sample_kernel(const Block& block, const SampleArguments& call) {
  const Layout& layout = call.job.layout;
  const BlockAlgebra<Block, Calls> algebra(block, block.shared());
  const Workspace space{strided(call.memory, block.index(), layout.size),
                        call.hot == nullptr ? block.shared() + algebra_scratch_size(block.size())
                                            : strided(call.hot, block.index(), layout.hot_size),
                        strided(call.marks, block.index(), layout.mark_count)};
  detail::adopt_shared_rows(algebra, call.job, space.memory);
  for (int index = block.index(); index < call.starts.samples; index += block.count()) {
    const Sample sample{call.job, space, call.starts, index, call.first + index};
    run_tile(algebra, Tile<1>{sample}, strided(call.tallies, block.index(), layout.tally_size));
  }
}

}  // namespace dsml::kernels
