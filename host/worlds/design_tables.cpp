#include "host/worlds/design_tables.hpp"

#include <numeric>

#include "host/numeric/dense.hpp"

namespace dsml::engine {

DesignTables::DesignTables(const WorldPool& pool, int gp, const Locations& locations, bool with_slopes)
    : pool_(pool),
      tables_(pool.gp(gp)),
      gp_(gp),
      count_(pool.plan().point_count(locations)),
      pitch_(kernels::round_up(count_ + 1, 4)),
      points_(count_),
      values_(static_cast<std::size_t>(tables_.grid.size()) * pitch_) {
  const Plan& plan = pool.plan();
  const Grid& grid = tables_.grid;
  const int axes = with_slopes ? grid.features() : 0;
  point_slopes_.assign(axes, points_);
  value_slopes_.assign(axes, values_);
  const Matrix features = plan.features(gp, locations);
  for (int point = 0; point < count_; ++point) {
    std::array<float, kMostTableFeatures> place{};
    for (int axis = 0; axis < grid.features(); ++axis) place[axis] = static_cast<float>(features(point, axis));
    grid.place(place.data(), points_[point]);
    add_column(points_[point], values_, point);
    expected_.push_back(points_[point].read(tables_.mean.data()));
    for (int axis = 0; axis < axes; ++axis) {
      grid.place(place.data(), point_slopes_[axis][point], axis);
      add_column(point_slopes_[axis][point], value_slopes_[axis], point);
    }
  }
  for (int node = 0; node < grid.size(); ++node)
    kernels::strided(values_.data(), node, pitch_)[count_] = tables_.mean[node];

  const auto among = [&](const std::vector<Stencil>& stencils) {
    Matrix entries(count_, count_);
    for (int point = 0; point < count_; ++point) {
      for (int first = 0; first < count_; first += 4) {
        const Quad four = stencils[point].read_four(&values_[first], pitch_);
        for (int other = first; other < std::min(count_, first + 4); ++other)
          entries(other, point) = four[other - first];
      }
    }
    return entries;
  };
  std::ranges::transform(point_slopes_, std::back_inserter(covariance_slopes_), among);
  const std::vector<double> variances = plan.measurement_variances(gp, plan.process(gp), locations);
  for (const double variance : variances)
    added_variances_.push_back(static_cast<float>(variance - plan.process(gp).noise_variance));
  // The ridge outweighs the rounding of floats.
  constexpr double kFirstRidge = 2e-6;
  Matrix factor;
  for (double ridge = kFirstRidge; count_ > 0; ridge *= 10) {
    factor = among(points_);
    for (int point = 0; point < count_; ++point)
      factor(point, point) += variances[point] + (ridge * std::fabs(factor(point, point)));
    if (numeric::cholesky(factor)) break;
    if (ridge > count_) throw Error("the search's tables are not finite; --sampler exact does without them");
  }
  if (count_ > 0) inverse_ = numeric::inverse_from_factor(factor);
  for (int column = 0; column < count_; ++column) {
    for (int row = column; row < count_; ++row) inverse_(column, row) = inverse_(row, column);
  }
}

void DesignTables::add_column(const Stencil& at, std::vector<float>& tables, int point) const {
  const std::ptrdiff_t size = tables_.grid.size();
  std::vector<float> column(size);
  for (int row = 0; row < at.rows; ++row) {
    const float* from = kernels::strided(tables_.covariance.data(), at.firsts[row], size);
    const Quad own = at.weights[row];
    for (std::ptrdiff_t node = 0; node < size; ++node)
      column[node] += (own[0] * from[node]) + (own[1] * from[size + node]) + (own[2] * from[(2 * size) + node]) +
                      (own[3] * from[(3 * size) + node]);
  }
  for (std::ptrdiff_t node = 0; node < size; ++node) tables[(node * pitch_) + point] = column[node];
}

void DesignTables::learn(int world, float* weights) const {
  const float* normals = pool_.normals(world, -2, gp_);
  const float noise = tables_.step_noises[world];
  std::vector<double> surprises(count_);
  for (int point = 0; point < count_; ++point) {
    surprises[point] = points_[point].read(tables_.draw(world)) - expected_[point] +
                       (std::sqrt((noise * noise) + added_variances_[point]) * normals[point]);
  }
  std::fill_n(weights, pitch_, 0);
  weights[count_] = 1;
  for (int point = 0; point < count_; ++point)
    weights[point] = static_cast<float>(
        std::transform_reduce(surprises.begin(), surprises.end(), inverse_.column(point).begin(), 0.0));
}

double& DesignTables::slot(std::span<double> gradient, int point, int axis) const {
  const Plan& plan = pool_.plan();
  return gradient[(point * plan.sizes.coordinate_count) + plan.gps[gp_].coordinate[axis]];
}

void DesignTables::pull_belief(const Stencil& at, const float* weights, double adjoint, std::vector<double>& pulls,
                               std::span<double> gradient) const {
  for (int first = 0; first < count_; first += 4) {
    const int end = std::min(count_, first + 4);
    const Quad values = at.read_four(&values_[first], pitch_);
    for (int point = first; point < end; ++point) pulls[point] += adjoint * values[point - first];
    for (int axis = 0; axis < std::ssize(value_slopes_); ++axis) {
      const Quad slopes = at.read_four(&value_slopes_[axis][first], pitch_);
      for (int point = first; point < end; ++point)
        slot(gradient, point, axis) += adjoint * weights[point] * slopes[point - first];
    }
  }
}

void DesignTables::pull_lesson(int world, const float* weights, const std::vector<double>& pulls,
                               std::span<double> gradient) const {
  std::vector<double> of_surprises(count_);
  for (int point = 0; point < count_; ++point)
    of_surprises[point] =
        std::transform_reduce(pulls.begin(), pulls.begin() + count_, inverse_.column(point).begin(), 0.0);
  for (int axis = 0; axis < std::ssize(point_slopes_); ++axis) {
    for (int point = 0; point < count_; ++point) {
      const Stencil& slope = point_slopes_[axis][point];
      double sum = of_surprises[point] * (slope.read(tables_.draw(world)) - slope.read(tables_.mean.data()));
      for (int other = 0; other < count_; ++other)
        sum -= covariance_slopes_[axis](other, point) *
               ((of_surprises[point] * weights[other]) + (of_surprises[other] * weights[point]));
      slot(gradient, point, axis) += sum;
    }
  }
}

}  // namespace dsml::engine
