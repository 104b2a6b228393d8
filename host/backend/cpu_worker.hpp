// How one CPU thread runs its samples: a tile of them at a time.
#pragma once

#include <functional>
#include <vector>

#include "host/backend/lane_algebra.hpp"
#include "host/backend/shape.hpp"
#include "host/numeric/pages.hpp"

namespace dsml::backend {

/// How many samples should take each step together. It changes no bit of any sample's result.
int choose_tile_size(const Shape& shape, std::int64_t samples, int threads, std::int64_t cache_bytes);

/// What all threads have in common during one request.
struct CpuJob {
  const Plan& plan;
  const Shape& shape;
  CpuAlgebra algebra;
  int tile_size;
};

class CpuWorker {
 public:
  static std::int64_t bytes_needed(const Shape& shape, int tile_size);

  /// Must come before the first tile of each job.
  void reset() { is_laid_out_ = false; }

  /// Adds `count` samples, at most a tile, to `tally`. They can be read until the next call.
  CpuTile run_tile(const CpuJob& work, std::uint64_t first, int count, Tally& tally);

 private:
  void lay_out(const CpuJob& work);

  numeric::Pages memory_;
  std::vector<int> marks_;
  bool is_laid_out_ = false;
  kernels::Workspace first_space_{};
  double* starts_ = nullptr;
  std::vector<LaneVectors> lanes_;  ///< for each GP
};

}  // namespace dsml::backend
