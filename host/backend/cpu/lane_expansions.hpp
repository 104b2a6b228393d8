// The algebra of low-rank tiles on the CPU: each sample has a lane of the vectors to itself.
#pragma once

#include <span>

#include "host/backend/cpu/algebra.hpp"
#include "host/numeric/matrix.hpp"

namespace dsml::backend {

using CpuTile = kernels::Tile<kBatch>;

/// One GP's vectors for all the samples of a tile, with kBatch doubles to an entry.
struct LaneVectors {
  static std::int64_t doubles(const kernels::SharedBlock& block, const kernels::Job& job);
  void resize(const kernels::SharedBlock& block, const kernels::Job& job);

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

void copy_to_lane(const double* from, int count, int lane, numeric::Buffer& batch);
void copy_from_lane(const numeric::Buffer& batch, int count, int lane, double* to);

/// kernels/posterior.hpp and kernels/adjoint.hpp say what these members stand in for.
class LaneAlgebra : public CpuAlgebra {
 public:
  static constexpr bool kExpandsTiles = true;

  /// The weights in `gps` are those that the tile starts with.
  LaneAlgebra(const CpuAlgebra& algebra, std::span<LaneVectors> gps) : CpuAlgebra(algebra), gps_(gps) {}

  void expand_tile(const CpuTile& tile, int gp, int task, const int* sources, bool is_at_features, int result) const;

  void begin_adjoint(const CpuTile& tile) const;
  void through_shared_draws(const CpuTile& tile, int gp, int task, int step) const;
  void through_means(const CpuTile& tile, int task, int step, kernels::Instruction query, int result,
                     bool has_slopes) const;
  void end_adjoint(const CpuTile& tile) const;

 private:
  using Lanes = std::array<double, kBatch>;

  /// Loads the points. `registers` are the first sample's.
  BatchExpansion expansion(const CpuTile& tile, int gp, const double* registers, const int* sources, int rows) const;
  void differentiate(const CpuTile& tile, int gp, const double* registers, const int* sources, int rows) const;
  /// `set` is the position of the weights in BatchExpansion.
  void pull_to_points(const CpuTile& tile, int gp, int set, const Lanes& adjoints, const int* sources) const;

  std::span<LaneVectors> gps_;
};

}  // namespace dsml::backend
