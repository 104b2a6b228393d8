// How one CPU thread runs its samples: a tile of them at a time.
#pragma once

#include <vector>

#include "host/backend/cpu/lane_expansions.hpp"
#include "host/backend/cpu/pages.hpp"
#include "host/backend/job_layout.hpp"

namespace dsml::backend {

/// How many samples should take each step together. It changes no bit of any sample's result.
int choose_tile_size(const JobLayout& shape, std::int64_t samples, int threads, std::int64_t cache_bytes);

/// What all threads have in common during one job.
struct CpuJob {
  const JobLayout& shape;
  CpuAlgebra algebra;
  int tile_size;
};

/// Gives `shape` its pointers. It and the plan must outlive the job.
CpuJob prepare_job(const Plan& plan, JobLayout& shape, int tile_size);

class CpuWorker {
 public:
  static std::int64_t bytes_needed(const JobLayout& shape, int tile_size);

  /// Must come before the first tile of each job.
  void reset() { is_laid_out_ = false; }

  /// Adds `count` samples, at most a tile, to `tally`. They can be read until the next call.
  CpuTile run_tile(const CpuJob& work, const kernels::Case& own, std::uint64_t first, int count, Tally& tally);

 private:
  void lay_out(const CpuJob& work);

  Pages memory_;
  std::vector<int> marks_;
  bool is_laid_out_ = false;
  kernels::Workspace first_space_{};
  std::vector<LaneVectors> lanes_;  ///< for each GP
};

}  // namespace dsml::backend
