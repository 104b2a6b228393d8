// Functions of up to three features as tables in single precision, read by cubic interpolation.
//
// Tables hold values, which are safe in floats where a kernel's weights are not.
#pragma once

#include "../basics.hpp"

namespace dsml::kernels {

inline constexpr int kMostTableFeatures = 3;

#ifdef __CUDACC__
struct Quad {
  float at[4];

  DSML_HD float operator[](int index) const { return at[index]; }
  DSML_HD friend Quad operator+(Quad a, Quad b) { return {a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]}; }
  DSML_HD friend Quad operator*(Quad a, Quad b) { return {a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]}; }
  DSML_HD friend Quad operator*(Quad a, float b) { return a * Quad{b, b, b, b}; }
};
DSML_HD inline Quad load_quad(const float* from) { return {from[0], from[1], from[2], from[3]}; }
#else
using Quad = float __attribute__((vector_size(4 * sizeof(float))));
inline Quad load_quad(const float* from) {
  Quad values;
  std::memcpy(&values, from, sizeof values);
  return values;
}
#endif

DSML_HD inline float sum_of(Quad values) { return (values[0] + values[2]) + (values[1] + values[3]); }

/// Evenly spaced nodes, with one more beyond each end of a box. Outside it, a function keeps its value at the edge.
/// Nodes that differ in the first feature alone lie side by side.
struct Grid {
  int features;
  int size;
  int cells[kMostTableFeatures];
  float low[kMostTableFeatures];
  float density[kMostTableFeatures];
};

/// The nodes around a point, and their weights for the value or for one slope.
template <int kFeatures>
class Stencil {
 public:
  static constexpr int kValue = -1;

  /// `point(axis)` gives a coordinate.
  template <class Point>
  DSML_HD Stencil(const Grid& grid, const Point& point, int slope_axis = kValue) {
    int stride = 1;
    DSML_UNROLL
    for (int axis = 0; axis < kFeatures; ++axis) {
      const float position = (point(axis) - grid.low[axis]) * grid.density[axis];
      const float inside = position > 0 ? smaller(position, static_cast<float>(grid.cells[axis])) : 0;
      const int cell = smaller(static_cast<int>(inside), grid.cells[axis] - 1);
      const float part = inside - static_cast<float>(cell);
      // Catmull and Rom's, whose slope is continuous.
      const Quad cubic = {-0.5F, 1.5F, -1.5F, 0.5F};
      const Quad square = {1, -2.5F, 2, -0.5F};
      const Quad linear = {-0.5F, 0, 0.5F, 0};
      weights_[axis] = axis != slope_axis ? (((((cubic * part) + square) * part) + linear) * part) + Quad{0, 1, 0, 0}
                                          : ((((cubic * (3 * part)) + (square * 2.0F)) * part) + linear) *
                                                (inside == position ? grid.density[axis] : 0);
      first_ += cell * stride;
      strides_[axis] = stride;
      stride *= grid.cells[axis] + 3;
    }
  }

  /// Calls `visit(first, weight)` for each row of four neighbours, whose own weights are `along`.
  template <class Visit>
  DSML_HD void for_each_row(const Visit& visit) const {
    if constexpr (kFeatures == 1) {
      visit(first_, 1.0F);
    } else {
      DSML_UNROLL
      for (int outer = 0; outer < (kFeatures == 3 ? 4 : 1); ++outer) {
        DSML_UNROLL
        for (int inner = 0; inner < 4; ++inner) {
          visit(first_ + (inner * strides_[1]) + (outer * strides_[kFeatures - 1]),
                weights_[1][inner] * (kFeatures == 3 ? weights_[kFeatures - 1][outer] : 1));
        }
      }
    }
  }
  [[nodiscard]] DSML_HD Quad along() const { return weights_[0]; }

  [[nodiscard]] DSML_HD float read(const float* table) const {
    Quad sum{};
    for_each_row([&](int first, float weight) { sum = sum + (load_quad(table + first) * weight); });
    return sum_of(sum * along());
  }

  /// Four of many tables that lie node by node, `pitch` to a node.
  [[nodiscard]] DSML_HD Quad read_four(const float* tables, Offset pitch) const {
    Quad sums[4] = {};
    for_each_row([&](int first, float weight) {
      DSML_UNROLL
      for (int place = 0; place < 4; ++place)
        sums[place] = sums[place] + (load_quad(strided(tables, first + place, pitch)) * weight);
    });
    return ((sums[0] * along()[0]) + (sums[1] * along()[1])) + ((sums[2] * along()[2]) + (sums[3] * along()[3]));
  }

 private:
  int first_ = 0;
  int strides_[kFeatures];
  Quad weights_[kFeatures];
};

template <int kCount>
struct FeatureCount {
  using Place = Stencil<kCount>;
};

/// Calls `work` with a FeatureCount, so that its loops are known to the compiler.
template <class Work>
DSML_HD void with_features(const Grid& grid, const Work& work) {
  if (grid.features == 1) {
    work(FeatureCount<1>{});
  } else if (grid.features == 2) {
    work(FeatureCount<2>{});
  } else {
    work(FeatureCount<3>{});
  }
}

}  // namespace dsml::kernels
