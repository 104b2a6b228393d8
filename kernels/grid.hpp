// The sample kernel that a device runs, as a function of one block of a grid.
//
// Besides what BlockAlgebra needs, a Block here has index() and count() within the grid, and
// shared(), its dynamic shared memory.
#pragma once

#include "block_algebra.hpp"
#include "block_expansions.hpp"
#include "exact_sampler.hpp"
#include "low_rank_sampler.hpp"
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

/// The samples of one launch: positions [first, first + count) among those of the cases.
struct SampleRange {
  const Case* cases;
  int case_count;
  Offset first;
  int count;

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

struct SampleArguments {
  Job job;
  SampleRange samples;
  Count* tallies;  ///< one for each sample
  // One stretch for each block.
  double* memory;
  double* hot;  ///< null if the Scratch is in shared memory
  int* marks;
};

DSML_HD constexpr Offset sample_shared_bytes(int lanes, Offset hot_size) {
  return (algebra_scratch_size(lanes) + hot_size) * Offset{sizeof(double)};
}

/// One block is one sample at a time; blocks stride over the samples.
template <Method kMethod, class Calls, class Block>
DSML_HD void sample_kernel(const Block& block, const SampleArguments& call) {
  const Layout& layout = call.job.layout;
  const BlockAlgebra<Block, Calls> algebra(block, block.shared());
  const Workspace space{strided(call.memory, block.index(), layout.size),
                        call.hot == nullptr ? block.shared() + algebra_scratch_size(block.size())
                                            : strided(call.hot, block.index(), layout.hot_size),
                        strided(call.marks, block.index(), layout.mark_count)};
  for (int index = block.index(); index < call.samples.count; index += block.count()) {
    const Offset position = call.samples.first + index;
    const Case& own = call.samples.case_at(position);
    const Tile<1> tile{{call.job, own, space, own.first + (position - own.begin)}};
    Count* tally = strided(call.tallies, index, layout.tally_size);
    for (int slot = block.rank(); slot < layout.tally_size; slot += block.size()) tally[slot] = 0;
    if constexpr (kMethod == Method::kExact) {
      run_tile(ExactSampler(algebra), tile, tally);
    } else {
      run_tile(LowRankSampler(algebra, BlockExpansions(algebra)), tile, tally);
    }
  }
}

}  // namespace dsml::kernels
