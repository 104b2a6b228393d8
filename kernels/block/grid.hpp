// The sample kernel that a device runs, as a function of one block of a grid.
//
// Besides what BlockAlgebra needs, a Block here has index() and count() within the grid, and
// shared(), its dynamic shared memory.
#pragma once

#include "../rollout/tally.hpp"
#include "../sampler/exact_sampler.hpp"
#include "../sampler/low_rank_sampler.hpp"
#include "block_algebra.hpp"
#include "block_expansions.hpp"

namespace dsml::kernels {

struct Launch {
  int blocks;
  int lanes;
  int shared_bytes;  ///< dynamic
};

/// The exact kernel is compiled for at most this many lanes, and the low-rank one for one warp. Both have at
/// most this many registers a lane.
inline constexpr int kMaxLanes = 256;
inline constexpr int kRegistersPerLane = 128;
/// The kernel for runs and MPC has either sampler, and no such limit.
inline constexpr int kRegistersWithExtras = 256;

/// The samples of one launch: positions [first, first + count) among those of the cases.
struct SampleRange {
  const Case* cases;
  int case_count;
  Offset first;
  int count;

  [[nodiscard]] DSML_HD int index_of(const Sample& sample) const {
    return static_cast<int>(static_cast<Offset>(sample.number - sample.of.first) + sample.of.begin - first);
  }
  [[nodiscard]] DSML_HD const Case& case_at(Offset position) const {
    int low = 0;
    for (int high = case_count - 1; low < high;) {
      const int middle = (low + high) / 2;
      if (position < cases[middle].end) {
        high = middle;
      } else {
        low = middle + 1;
      }
    }
    return cases[low];
  }
};

/// What a block keeps in shared memory, after the algebra's own and the Scratch's header.
struct SharedParts {
  bool near;  ///< with the marks
  bool columns;
};

/// Offsets into a block's shared memory, in doubles.
struct SharedLayout {
  Offset header;
  Offset columns;
  Offset near;
  Offset marks;
  Offset size;

  DSML_HD SharedLayout(const Layout& layout, int lanes, SharedParts parts)
      : header(algebra_scratch_size(lanes)),
        columns(header + kScratchHeader),
        near(columns + (parts.columns ? layout.columns_size : 0)),
        marks(near + (parts.near ? layout.near_size : 0)),
        size(marks + (parts.near ? (layout.mark_count + 1) / 2 : 0)) {}

  [[nodiscard]] DSML_HD Offset bytes() const { return size * Offset{sizeof(double)}; }
};

struct SampleArguments {
  Job job;
  SampleRange samples;
  SharedParts parts;
  Count* tallies;  ///< one for each sample, zero at the start
  // One stretch for each block, of those that are not in shared memory.
  double* memory;
  double* columns;
  int* marks;
};

template <class Block>
DSML_HD Workspace find_workspace(const Block& block, const SampleArguments& call) {
  const Layout& layout = call.job.layout;
  const SharedLayout at(layout, block.size(), call.parts);
  double* shared = block.shared();
  double* memory = strided(call.memory, block.index(), layout.size);
  return {memory, call.parts.near ? shared + at.near : memory,
          call.parts.near ? reinterpret_cast<int*>(shared + at.marks)
                          : strided(call.marks, block.index(), layout.mark_count),
          shared + at.header,
          call.parts.columns ? shared + at.columns : strided(call.columns, block.index(), layout.columns_size)};
}

/// One block is one sample at a time; blocks stride over the samples.
template <Method kMethod, Extras kExtras, class Calls, class Block>
DSML_HD void sample_kernel(const Block& block, const SampleArguments& call) {
  const Layout& layout = call.job.layout;
  const BlockAlgebra<Block, Calls> algebra(block, block.shared());
  const Workspace space = find_workspace(block, call);
  for (int index = block.index(); index < call.samples.count; index += block.count()) {
    const Offset position = call.samples.first + index;
    const Case& own = call.samples.case_at(position);
    const Tile<1> tile{{call.job, own, space, own.first + (position - own.begin)}};
    if constexpr (kMethod == Method::kExact) {
      run_tile<kExtras>(ExactSampler(algebra), tile);
    } else {
      run_tile<kExtras>(LowRankSampler(algebra, BlockExpansions(algebra)), tile);
    }
    // Finding it again leaves a register free for all of the sample.
    index = call.samples.index_of(tile.first);
    count_sample(algebra, tile.first, strided(call.tallies, index, layout.tally_size));
  }
}

}  // namespace dsml::kernels
