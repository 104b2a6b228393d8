// A LowRankSampler's sums over the shared rows on the CPU: each sample has a lane of the vectors to itself.
#pragma once

#include <span>

#include "host/backend/cpu/algebra.hpp"
#include "host/backend/job_layout.hpp"
#include "host/numeric/matrix.hpp"
#include "kernels/control/belief.hpp"

namespace dsml::backend {

using CpuTile = kernels::Tile<kBatch>;

/// One GP's vectors for all the samples of a tile, with kBatch doubles to an entry.
struct LaneVectors {
  static std::int64_t doubles(const JobLayout& shape, int gp);
  void resize(const JobLayout& shape, int gp);

  numeric::Buffer controller_weights;
  numeric::Buffer path_weights;
  numeric::Buffer points;
  /// 1 for a sample whose point is finite and not huge. Otherwise 0, as are the coordinates at fault.
  std::array<double, kBatch> is_tame{};

  // For the adjoint alone.
  numeric::Buffer values;
  numeric::Buffer slopes;
  numeric::Buffer design_slopes;
  numeric::Buffer weight_adjoints;
  numeric::Buffer gradient;  ///< for each feature, of each design point
};

/// kernels::BlockExpansions says what these members do.
class LaneExpansions {
 public:
  LaneExpansions(const SamplerSimd& simd, std::span<LaneVectors> gps) : simd_(simd), gps_(gps) {}

  void solve_weights(const CpuTile& tile, int gp) const;
  void find_means(const CpuTile& tile, int task, const kernels::Query& query) const;
  void find_path_values(const CpuTile& tile, int gp, int task) const;

  void begin_adjoint(const CpuTile& tile, int gp) const;
  void through_path_values(const CpuTile& tile, int gp, int task, int step) const;
  void through_means(const CpuTile& tile, int task, int step, const kernels::Query& query, bool has_slopes) const;
  void end_adjoint(const CpuTile& tile, int gp) const;

 private:
  using Lanes = std::array<double, kBatch>;
  /// Whose rows a pass runs over. One over the plant's also serves a controller with the same kernel.
  enum class Side : std::uint8_t { kController, kPlant };

  /// Loads the points. `first` is the first sample's.
  [[nodiscard]] BatchExpansion expansion(const CpuTile& tile, int gp, kernels::Operands first, Side side) const;
  /// Sets the path values too if `side` is the plant's, and gives the controller's means if it serves that.
  Lanes expand(const CpuTile& tile, int gp, int task, const int* sources, Side side) const;
  void differentiate(const CpuTile& tile, int gp, kernels::Operands first, Side side) const;
  void pull_to_points(const CpuTile& tile, int gp, Side side, const Lanes& adjoints, const int* sources) const;

  const SamplerSimd& simd_;
  std::span<LaneVectors> gps_;
};

}  // namespace dsml::backend
