// What the controller believes of one GP in one world, and the adjoint of that along the design's points.
#pragma once

#include "../program/query.hpp"
#include "job.hpp"

namespace dsml::kernels {

/// Where one lane's adjoint adds up.
struct WorldPulls {
  double* weights;   ///< WorldLayout::pitch for each GP
  double* gradient;  ///< of the design
};

class WorldLesson {
 public:
  /// `weights` has one for each point, then 1 for the mean of the logs, then zeros.
  DSML_HD WorldLesson(const WorldJob& job, int design, int gp, int world, float* weights)
      : job_(job),
        own_(job.gps[gp]),
        tables_(job.lessons[(design * job.plan.gp_count) + gp]),
        gp_(gp),
        world_(world),
        weights_(weights) {}

  [[nodiscard]] DSML_HD const float* draw() const { return strided(own_.draws, world_, own_.grid.size); }

  /// Measures at the points, and sets the weights. `spare` has room for a value of each.
  DSML_DEVICE_NOINLINE DSML_HD void learn(double* spare) const {
    const float* normals = job_.normals + first_normal(world_, kMeasurementNormals, gp_);
    const float noise = own_.step_noises[world_];
    for (int point = 0; point < tables_.points; ++point) {
      spare[point] = surprise(point, Stencil<1>::kValue) +
                     (std::sqrt((noise * noise) + tables_.added_variances[point]) * normals[point]);
    }
    for (int point = 0; point < tables_.pitch; ++point) {
      weights_[point] = point < tables_.points ? static_cast<float>(solved(point, spare)) : 0;
    }
    weights_[tables_.points] = 1;
  }

  template <class Place>
  [[nodiscard]] DSML_HD float mean(const Place& at) const {
    Quad sum{};
    for (int first = 0; first < tables_.pitch; first += 4)
      sum = sum + (at.read_four(tables_.values + first, tables_.pitch) * load_quad(weights_ + first));
    return sum_of(sum);
  }

  template <class Place>
  [[nodiscard]] DSML_HD float deviation(const Place& at) const {
    return std::sqrt(larger(0.0F, at.read(tables_.variances)));
  }

  /// The value of mean_, std_ or the world's own g, and then its slope along each feature.
  DSML_DEVICE_NOINLINE DSML_HD void answer_with_slopes(Op op, Operands point, double* found) const {
    with_features(own_.grid, [&](auto count) {
      DSML_DEVICE_NO_UNROLL
      for (int axis = -1; axis < own_.grid.features; ++axis) {
        const typename decltype(count)::Place at(own_.grid, InFloats{point}, axis);
        found[axis + 1] = op == Op::kMean ? mean(at) : at.read(op == Op::kStd ? tables_.variances : draw());
      }
    });
    if (op != Op::kStd) return;
    found[0] = std::sqrt(larger(0.0, found[0]));
    for (int axis = 1; axis <= own_.grid.features; ++axis)
      found[axis] = found[0] > 0 ? found[axis] / (2 * found[0]) : 0;
  }

  /// Passes `adjoint` of such a value on to the registers of its point, to the weights and to the design.
  DSML_DEVICE_NOINLINE DSML_HD void pull(Op op, Operands point, double adjoint, double* adjoints,
                                         WorldPulls pulls) const {
    if (adjoint == 0) return;
    double* found = pulls.weights + (Offset{job_.plan.gp_count} * job_.layout.pitch);
    answer_with_slopes(op, point, found);
    for (int axis = 0; axis < own_.grid.features; ++axis) adjoints[point.sources[axis]] += adjoint * found[axis + 1];
    if (op == Op::kPath || (op == Op::kStd && found[0] == 0)) return;
    if (op == Op::kStd) adjoint /= 2 * found[0];
    with_features(own_.grid, [&](auto count) {
      const typename decltype(count)::Place at(own_.grid, InFloats{point});
      for (int first = 0; first < tables_.points; first += 4) pull_four(op, at, first, adjoint, pulls);
    });
  }

  /// Passes the weights' pulls on to the design.
  DSML_DEVICE_NOINLINE DSML_HD void pull_weights(WorldPulls pulls, double* spare) const {
    const int count = tables_.points;
    for (int point = 0; point < count; ++point)
      spare[point] = solved(point, strided(pulls.weights, gp_, job_.layout.pitch));
    for (int axis = 0; axis < own_.grid.features; ++axis) {
      for (int point = 0; point < count; ++point) {
        const double* slopes = strided(tables_.covariance_slopes, (axis * count) + point, count);
        double sum = spare[point] * surprise(point, axis);
        for (int other = 0; other < count; ++other)
          sum -= slopes[other] * ((spare[point] * weights_[other]) + (spare[other] * weights_[point]));
        slot(pulls, point, axis) += sum;
      }
    }
  }

 private:
  struct InFloats {
    Operands point;

    DSML_HD float operator()(int axis) const { return static_cast<float>(point[axis]); }
  };

  /// The world's g less the logs' mean at a point, or a slope of that.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD float surprise(int point, int axis) const {
    const float* place = strided(tables_.places, point, kMostTableFeatures);
    float found = 0;
    with_features(own_.grid, [&](auto count) {
      const typename decltype(count)::Place at(own_.grid, [place](int feature) { return place[feature]; }, axis);
      found = at.read(draw()) - at.read(own_.mean);
    });
    return found;
  }

  [[nodiscard]] DSML_HD double solved(int point, const double* vector) const {
    double sum = 0;
    DSML_DEVICE_NO_UNROLL
    for (int other = 0; other < tables_.points; ++other)
      sum += strided(tables_.inverse, point, tables_.points)[other] * vector[other];
    return sum;
  }

  [[nodiscard]] DSML_HD double& slot(WorldPulls pulls, int point, int axis) const {
    return pulls.gradient[(point * job_.plan.coordinate_count) + job_.plan.gps[gp_].coordinate[axis]];
  }

  template <class Place>
  DSML_HD void pull_four(Op op, const Place& at, int first, double adjoint, WorldPulls pulls) const {
    const float* slopes = op == Op::kMean ? tables_.value_slopes : tables_.variance_slopes;
    DSML_DEVICE_NO_UNROLL
    for (int axis = op == Op::kMean ? -1 : 0; axis < own_.grid.features; ++axis) {
      const float* tables = axis < 0 ? tables_.values : strided(slopes, axis, Offset{own_.grid.size} * tables_.pitch);
      const Quad four = at.read_four(tables + first, tables_.pitch);
      DSML_UNROLL
      for (int place = 0; place < 4; ++place) {
        const int point = first + place;
        if (point >= tables_.points) continue;
        if (axis < 0) {
          strided(pulls.weights, gp_, job_.layout.pitch)[point] += adjoint * four[place];
        } else {
          slot(pulls, point, axis) += adjoint * four[place] * (op == Op::kMean ? weights_[point] : 1);
        }
      }
    }
  }

  const WorldJob& job_;
  const WorldGp& own_;
  const LessonTables& tables_;
  int gp_;
  int world_;
  float* weights_;
};

}  // namespace dsml::kernels
