#include "host/backend/cpu/lane_expansions.hpp"

namespace dsml::backend {
namespace {

using kernels::Offset;
using kernels::Operands;
using kernels::SharedRows;
using kernels::strided;

double* entry(numeric::Buffer& batch, int index) { return strided(batch.data(), index, kBatch); }

void copy_to_lane(const double* from, int count, int lane, numeric::Buffer& batch) {
  for (int row = 0; row < count; ++row) entry(batch, row)[lane] = from[row];
}

void copy_from_lane(numeric::Buffer& batch, int count, int lane, double* to) {
  for (int row = 0; row < count; ++row) to[row] = entry(batch, row)[lane];
}

/// Each buffer of LaneVectors, with its number of entries.
auto lane_buffers(const JobLayout& shape, int gp) {
  const int features = shape.job.plan.max_features;
  const int rows = shape.gps[gp].row_stride;
  const int adjoint_rows = shape.job.wants_gradient ? rows : 0;
  const int design_entries =
      shape.job.wants_gradient ? kernels::round_up(shape.design_points, kLinePanel) * features : 0;
  return std::array{std::pair{&LaneVectors::controller_weights, rows},
                    std::pair{&LaneVectors::path_weights, rows},
                    std::pair{&LaneVectors::points, features},
                    std::pair{&LaneVectors::values, adjoint_rows},
                    std::pair{&LaneVectors::slopes, 2 * features},
                    std::pair{&LaneVectors::design_slopes, design_entries},
                    std::pair{&LaneVectors::weight_adjoints, adjoint_rows},
                    std::pair{&LaneVectors::gradient, design_entries}};
}

BatchSlopes slopes_of(LaneVectors& own, const SharedRows& known, int design_points) {
  return {own.values.data(), own.slopes.data(), known.data_rows, design_points, own.design_slopes.data()};
}

std::array<double, kernels::kMaxFeatures> point_of(LaneVectors& own, const SharedRows& rows, int lane) {
  std::array<double, kernels::kMaxFeatures> point;
  copy_from_lane(own.points, rows.kernel.features, lane, point.data());
  return point;
}

bool has_one_kernel(const CpuTile& tile, int gp) { return tile.shared(gp).belief == kernels::Belief::kPlantsKernel; }

}  // namespace

std::int64_t LaneVectors::doubles(const JobLayout& shape, int gp) {
  std::int64_t sum = 0;
  for (const auto& [buffer, entries] : lane_buffers(shape, gp)) sum += Offset{entries} * kBatch;
  return sum;
}

void LaneVectors::resize(const JobLayout& shape, int gp) {
  for (const auto& [buffer, entries] : lane_buffers(shape, gp)) (this->*buffer).assign(Offset{entries} * kBatch, 0.0);
}

void LaneExpansions::solve_weights(const CpuTile& tile, int gp) const {
  using Vector = double* (kernels::GpView::*)() const;
  const auto solve = [&](const SharedRows& rows, Vector innovations, Vector weights, numeric::Buffer& batch) {
    std::ranges::fill(batch, 0.0);
    for (int lane = 0; lane < tile.size(); ++lane) {
      copy_to_lane((tile[lane].gp(gp).*innovations)(), rows.rows, lane, batch);
    }
    simd_.solve_transposed_batch(rows.shared_factor(), rows.rows, tile.size(), batch.data());
    for (int lane = 0; lane < tile.size(); ++lane) {
      copy_from_lane(batch, rows.rows, lane, (tile[lane].gp(gp).*weights)());
    }
  };
  using kernels::GpView;
  solve(tile.shared(gp).controller, &GpView::controller_weights, &GpView::controller_weights,
        gps_[gp].controller_weights);
  solve(tile.shared(gp).plant, &GpView::innovations, &GpView::path_weights, gps_[gp].path_weights);
}

BatchExpansion LaneExpansions::expansion(const CpuTile& tile, int gp, Operands first, Side side) const {
  LaneVectors& own = gps_[gp];
  const SharedRows& rows = side == Side::kPlant ? tile.shared(gp).plant : tile.shared(gp).controller;
  own.is_tame.fill(1);
  for (int feature = 0; feature < rows.kernel.features; ++feature) {
    double* point = entry(own.points, feature);
    for (int lane = 0; lane < tile.size(); ++lane) {
      point[lane] = strided(first.registers, lane, tile.copies.spacing)[first.sources[feature]];
      if (!kernels::is_tame(point[lane])) own.is_tame[lane] = point[lane] = 0;
    }
  }
  // In the order of Side. Sums of the weights that do not belong to these rows are never read.
  const std::array<const double*, 2> weights = {own.controller_weights.data(), own.path_weights.data()};
  return {rows.kernel, tile.size(), own.points.data(), rows.points, rows.rows, weights};
}

LaneExpansions::Lanes LaneExpansions::expand(const CpuTile& tile, int gp, int task, const int* sources,
                                             Side side) const {
  std::array<double, std::size_t{2} * kBatch> sums;
  simd_.expand_batch(expansion(tile, gp, {tile.first.task(task).registers(), sources}, side), sums.data());
  for (int lane = 0; side == Side::kPlant && lane < tile.size(); ++lane) {
    tile[lane].gp(gp).path_value(task) = sums[kBatch + lane];
  }
  Lanes means;
  std::copy_n(sums.begin(), kBatch, means.begin());
  return means;
}

void LaneExpansions::find_means(const CpuTile& tile, int task, const kernels::Query& query) const {
  const Side side = serves_draw(query, tile.shared(query.gp)) ? Side::kPlant : Side::kController;
  const Lanes means = expand(tile, query.gp, task, query.sources, side);
  for (int lane = 0; lane < tile.size(); ++lane) {
    tile[lane].task(task).registers()[query.result] = gps_[query.gp].is_tame[lane] == 0 ? NAN : means[lane];
  }
}

void LaneExpansions::find_path_values(const CpuTile& tile, int gp, int task) const {
  expand(tile, gp, task, tile.first.task(task).features(gp).sources, Side::kPlant);
}

void LaneExpansions::begin_adjoint(const CpuTile& tile, int gp) const {
  for (int lane = 0; lane < tile.size(); ++lane) {
    copy_to_lane(tile[lane].gp(gp).path_weights(), tile.shared(gp).plant.rows, lane, gps_[gp].path_weights);
  }
  std::ranges::fill(gps_[gp].weight_adjoints, 0.0);
  std::ranges::fill(gps_[gp].gradient, 0.0);
}

void LaneExpansions::differentiate(const CpuTile& tile, int gp, Operands first, Side side) const {
  const int kept = side == Side::kController || has_one_kernel(tile, gp) ? tile.first.of.design_points : 0;
  simd_.differentiate_batch(expansion(tile, gp, first, side), slopes_of(gps_[gp], tile.shared(gp).controller, kept));
}

void LaneExpansions::pull_to_points(const CpuTile& tile, int gp, Side side, const Lanes& adjoints,
                                    const int* sources) const {
  for (int feature = 0; feature < tile.job().plan.gps[gp].features; ++feature) {
    const double* slopes = entry(gps_[gp].slopes, (2 * feature) + static_cast<int>(side));
    for (int lane = 0; lane < tile.size(); ++lane) {
      tile[lane].adjoints().registers()[sources[feature]] += adjoints[lane] * slopes[lane];
    }
  }
}

void LaneExpansions::through_path_values(const CpuTile& tile, int gp, int task, int step) const {
  const int* sources = tile.first.task(task).features(gp).sources;
  differentiate(tile, gp, {tile.first.task(task).tape(step), sources}, Side::kPlant);
  Lanes adjoints{};
  for (int lane = 0; lane < tile.size(); ++lane) adjoints[lane] = tile[lane].adjoints().draw(task, gp);
  pull_to_points(tile, gp, Side::kPlant, adjoints, sources);
}

void LaneExpansions::through_means(const CpuTile& tile, int task, int step, const kernels::Query& query,
                                   bool has_slopes) const {
  const SharedRows& known = tile.shared(query.gp).controller;
  LaneVectors& own = gps_[query.gp];
  if (!has_slopes) differentiate(tile, query.gp, {tile.first.task(task).tape(step), query.sources}, Side::kController);
  Lanes adjoints{};
  for (int lane = 0; lane < tile.size(); ++lane) {
    adjoints[lane] = own.is_tame[lane] == 0 ? 0 : tile[lane].adjoints().registers()[query.result];
  }
  pull_to_points(tile, query.gp, Side::kController, adjoints, query.sources);
  simd_.add_scaled_batch(adjoints.data(), own.values.data(), known.rows, own.weight_adjoints.data());

  const int design_points = tile.first.of.design_points;
  const BatchSlopes places = slopes_of(own, known, design_points);
  for (int feature = 0; feature < known.kernel.features; ++feature) {
    const kernels::SlopeSum both = kernels::slope_sum(known.kernel, feature);
    const double* coordinates = entry(own.points, feature);
    for (int point = 0; point < design_points; ++point) {
      const double location = known.points.along(feature)[known.data_rows + point];
      const double* weights = entry(own.controller_weights, known.data_rows + point);
      const double* slopes = entry(own.design_slopes, places.kept_index(feature, point));
      Lanes pulls;
      for (int lane = 0; lane < kBatch; ++lane) {
        pulls[lane] = adjoints[lane] * weights[lane] * (both.without_gains(location, coordinates[lane]) - slopes[lane]);
      }
      for (int lane = 0; both.has_gains && lane < tile.size(); ++lane) {
        pulls[lane] += adjoints[lane] * weights[lane] *
                       kernels::gains_slope_sum(known.kernel, feature, point_of(own, known, lane).data(),
                                                known.points.from(known.data_rows + point));
      }
      double* gradient = entry(own.gradient, (feature * design_points) + point);
      for (int lane = 0; lane < kBatch; ++lane) gradient[lane] += pulls[lane];
    }
  }
}

void LaneExpansions::end_adjoint(const CpuTile& tile, int gp) const {
  const int design_points = tile.first.of.design_points;
  const kernels::GpPlan& plan = tile.job().plan.gps[gp];
  for (int lane = 0; lane < tile.size(); ++lane) {
    double* weight_adjoints = tile[lane].gp(gp).weight_adjoints();
    for (int row = 0; row < tile.shared(gp).controller.rows; ++row) {
      weight_adjoints[row] += entry(gps_[gp].weight_adjoints, row)[lane];
    }
    for (int index = 0; index < design_points * plan.features; ++index) {
      tile[lane].adjoints().location(plan, index % design_points, index / design_points) +=
          entry(gps_[gp].gradient, index)[lane];
    }
  }
}

}  // namespace dsml::backend
