#include "host/backend/cpu/lane_expansions.hpp"

namespace dsml::backend {
namespace {

using kernels::Offset;
using kernels::SharedBlock;
using kernels::strided;

constexpr int kControllerSet = 0;
constexpr int kPathSet = 1;

double* entry(numeric::Buffer& batch, int index) { return strided(batch.data(), index, kBatch); }

/// Each buffer of LaneVectors, with its number of entries.
auto lane_buffers(const SharedBlock& block, const kernels::Job& job) {
  const int features = job.plan.max_features;
  const int adjoint_rows = job.wants_gradient ? block.stride : 0;
  const int design_entries = job.wants_gradient ? kernels::round_up(job.design_points, kLinePanel) * features : 0;
  return std::array{std::pair{&LaneVectors::controller_weights, block.stride},
                    std::pair{&LaneVectors::path_weights, block.stride},
                    std::pair{&LaneVectors::points, features},
                    std::pair{&LaneVectors::values, adjoint_rows},
                    std::pair{&LaneVectors::slopes, 2 * features},
                    std::pair{&LaneVectors::design_slopes, design_entries},
                    std::pair{&LaneVectors::weight_adjoints, adjoint_rows},
                    std::pair{&LaneVectors::gradient, design_entries}};
}

BatchSlopes slopes_of(LaneVectors& own, const SharedBlock& block, int design_points) {
  return {own.values.data(), own.slopes.data(), block.data_rows, design_points, own.design_slopes.data()};
}

}  // namespace

std::int64_t LaneVectors::doubles(const SharedBlock& block, const kernels::Job& job) {
  std::int64_t total = 0;
  for (const auto& [buffer, entries] : lane_buffers(block, job)) total += Offset{entries} * kBatch;
  return total;
}

void LaneVectors::resize(const SharedBlock& block, const kernels::Job& job) {
  for (const auto& [buffer, entries] : lane_buffers(block, job)) (this->*buffer).assign(Offset{entries} * kBatch, 0.0);
}

void copy_to_lane(const double* from, int count, int lane, numeric::Buffer& batch) {
  for (int row = 0; row < count; ++row) entry(batch, row)[lane] = from[row];
}

void copy_from_lane(const numeric::Buffer& batch, int count, int lane, double* to) {
  for (int row = 0; row < count; ++row) to[row] = strided(batch.data(), row, kBatch)[lane];
}

BatchExpansion LaneAlgebra::expansion(const CpuTile& tile, int gp, const double* registers, const int* sources,
                                      int rows) const {
  LaneVectors& own = gps_[gp];
  const kernels::Covariance kernel = tile.job().plan.kernel(gp);
  own.is_tame.fill(1);
  for (int feature = 0; feature < kernel.features; ++feature) {
    double* point = entry(own.points, feature);
    for (int lane = 0; lane < tile.size(); ++lane) {
      point[lane] = strided(registers, lane, tile.copies.spacing)[sources[feature]];
      if (!kernels::is_tame(point[lane])) own.is_tame[lane] = point[lane] = 0;
    }
  }
  return {kernel,
          tile.size(),
          own.points.data(),
          tile.first.shared_points(gp),
          rows,
          {own.controller_weights.data(), own.path_weights.data()}};
}

void LaneAlgebra::expand_tile(const CpuTile& tile, int gp, int task, const int* sources, bool is_at_features,
                              int result) const {
  const SharedBlock& block = tile.job().blocks[gp];
  std::array<double, std::size_t{2} * kBatch> sums;
  expand_batch(
      expansion(tile, gp, tile.first.registers(task), sources, is_at_features ? block.rows : block.controller_rows),
      sums.data());
  for (int lane = 0; result != kernels::kNoRegister && lane < tile.size(); ++lane) {
    tile[lane].registers(task)[result] = gps_[gp].is_tame[lane] == 0 ? NAN : sums[(kControllerSet * kBatch) + lane];
  }
  for (int lane = 0; is_at_features && lane < tile.size(); ++lane)
    tile[lane].path_value(gp, task) = sums[(kPathSet * kBatch) + lane];
}

void LaneAlgebra::begin_adjoint(const CpuTile& tile) const {
  for (int gp = 0; gp < std::ssize(gps_); ++gp) {
    const SharedBlock& block = tile.job().blocks[gp];
    for (int lane = 0; lane < tile.size(); ++lane) {
      copy_to_lane(tile[lane].at(block.path_weights), block.rows, lane, gps_[gp].path_weights);
    }
    std::ranges::fill(gps_[gp].weight_adjoints, 0.0);
    std::ranges::fill(gps_[gp].gradient, 0.0);
  }
}

void LaneAlgebra::differentiate(const CpuTile& tile, int gp, const double* registers, const int* sources,
                                int rows) const {
  differentiate_batch(expansion(tile, gp, registers, sources, rows),
                      slopes_of(gps_[gp], tile.job().blocks[gp], tile.job().design_points));
}

void LaneAlgebra::pull_to_points(const CpuTile& tile, int gp, int set, const Lanes& adjoints,
                                 const int* sources) const {
  for (int feature = 0; feature < tile.job().plan.gps[gp].features; ++feature) {
    const double* slopes = entry(gps_[gp].slopes, (2 * feature) + set);
    for (int lane = 0; lane < tile.size(); ++lane)
      tile[lane].adjoints()[sources[feature]] += adjoints[lane] * slopes[lane];
  }
}

void LaneAlgebra::through_shared_draws(const CpuTile& tile, int gp, int task, int step) const {
  const kernels::PlanView& plan = tile.job().plan;
  const int* sources = plan.feature_registers(plan.tasks[task], gp);
  differentiate(tile, gp, tile.first.tape(plan.tasks[task], step), sources, tile.job().blocks[gp].rows);
  Lanes adjoints{};
  for (int lane = 0; lane < tile.size(); ++lane) adjoints[lane] = tile[lane].next(task)[plan.gps[gp].state];
  pull_to_points(tile, gp, kPathSet, adjoints, sources);
}

void LaneAlgebra::through_means(const CpuTile& tile, int task, int step, kernels::Instruction query, int result,
                                bool has_slopes) const {
  const kernels::PlanView& plan = tile.job().plan;
  const int gp = query.a;
  const int* sources = plan.integers + query.b;
  const SharedBlock& block = tile.job().blocks[gp];
  LaneVectors& own = gps_[gp];
  if (!has_slopes) differentiate(tile, gp, tile.first.tape(plan.tasks[task], step), sources, block.controller_rows);
  Lanes adjoints{};
  for (int lane = 0; lane < tile.size(); ++lane)
    adjoints[lane] = own.is_tame[lane] == 0 ? 0 : tile[lane].adjoints()[result];
  pull_to_points(tile, gp, kControllerSet, adjoints, sources);
  add_scaled_batch(adjoints.data(), own.values.data(), block.controller_rows, own.weight_adjoints.data());

  const int design_points = tile.job().design_points;
  const BatchSlopes places = slopes_of(own, block, design_points);
  for (int feature = 0; feature < plan.gps[gp].features; ++feature) {
    const double linear = plan.gps[gp].linear_weight[feature];
    const double* coordinates = entry(own.points, feature);
    for (int point = 0; point < design_points; ++point) {
      const double location = tile.first.shared_points(gp).along(feature)[block.data_rows + point];
      const double* weights = entry(own.controller_weights, block.data_rows + point);
      const double* slopes = entry(own.design_slopes, places.kept_index(feature, point));
      Lanes pulls;
      for (int lane = 0; lane < kBatch; ++lane) {
        pulls[lane] = adjoints[lane] * weights[lane] * ((linear * (location + coordinates[lane])) - slopes[lane]);
      }
      double* gradient = entry(own.gradient, (feature * design_points) + point);
      for (int lane = 0; lane < kBatch; ++lane) gradient[lane] += pulls[lane];
    }
  }
}

void LaneAlgebra::end_adjoint(const CpuTile& tile) const {
  const int design_points = tile.job().design_points;
  for (int gp = 0; gp < std::ssize(gps_); ++gp) {
    const SharedBlock& block = tile.job().blocks[gp];
    for (int lane = 0; lane < tile.size(); ++lane) {
      copy_from_lane(gps_[gp].weight_adjoints, block.controller_rows, lane, tile[lane].at(block.weight_adjoints));
      for (int index = 0; index < design_points * tile.job().plan.gps[gp].features; ++index) {
        tile[lane].gradient(gp, index % design_points, index / design_points) += entry(gps_[gp].gradient, index)[lane];
      }
    }
  }
}

}  // namespace dsml::backend
