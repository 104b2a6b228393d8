// Functions of up to three features as tables in single precision, read by cubic interpolation.
//
// Tables hold values, which are safe in floats where a kernel's weights are not.
#pragma once

#include <array>
#include <cstring>

#include "dsml/problem.hpp"
#include "host/numeric/matrix.hpp"

namespace dsml::engine {

inline constexpr int kMostTableFeatures = 3;

using Quad = float __attribute__((vector_size(4 * sizeof(float))));

inline Quad load_quad(const float* from) {
  Quad values;
  std::memcpy(&values, from, sizeof values);
  return values;
}

inline float sum_of(Quad values) { return (values[0] + values[1]) + (values[2] + values[3]); }

/// The nodes around a point, in rows of four neighbours, and their weights.
struct Stencil {
  int rows;
  std::array<int, 16> firsts;
  std::array<Quad, 16> weights;

  [[nodiscard]] float read(const float* table) const {
    Quad sum{};
    for (int row = 0; row < rows; ++row) sum += weights[row] * load_quad(table + firsts[row]);
    return sum_of(sum);
  }

  /// Four of many tables that lie node by node, `pitch` to a node.
  [[nodiscard]] Quad read_four(const float* tables, std::ptrdiff_t pitch) const {
    Quad even{};
    Quad odd{};
    for (int row = 0; row < rows; ++row) {
      const float* node = tables + (firsts[row] * pitch);
      const Quad own = weights[row];
      even += (own[0] * load_quad(node)) + (own[2] * load_quad(node + (2 * pitch)));
      odd += (own[1] * load_quad(node + pitch)) + (own[3] * load_quad(node + (3 * pitch)));
    }
    return even + odd;
  }
};

/// Evenly spaced nodes, with one more beyond each end of a box. Outside it, a function keeps its value at the edge.
class Grid {
 public:
  static constexpr int kValue = -1;

  Grid(std::span<const Bounds> box, std::span<const int> cells) : features_(static_cast<int>(box.size())) {
    for (int axis = 0; axis < features_; ++axis) {
      low_[axis] = static_cast<float>(box[axis].low);
      cells_[axis] = cells[axis];
      density_[axis] = static_cast<float>(cells[axis] / (box[axis].high - box[axis].low));
      size_ *= cells[axis] + 3;
    }
  }

  [[nodiscard]] int features() const { return features_; }
  [[nodiscard]] int size() const { return size_; }

  [[nodiscard]] numeric::Matrix nodes() const {
    numeric::Matrix all(size_, features_);
    for (int node = 0; node < size_; ++node) {
      for (int axis = features_ - 1, rest = node; axis >= 0; rest /= cells_[axis--] + 3)
        all(node, axis) = low_[axis] + (((rest % (cells_[axis] + 3)) - 1.0) / density_[axis]);
    }
    return all;
  }

  /// For the value, or for the slope along one axis.
  void place(const float* point, Stencil& stencil, int slope_axis = kValue) const {
    const int last = features_ - 1;
    stencil.rows = 1;
    stencil.weights[0] = weights_along(last, point[last], slope_axis == last, stencil.firsts[0]);
    for (int axis = last - 1, stride = cells_[last] + 3; axis >= 0; stride *= cells_[axis--] + 3) {
      int cell = 0;
      const Quad own = weights_along(axis, point[axis], slope_axis == axis, cell);
      for (int step = 3; step >= 0; --step) {
        for (int row = 0; row < stencil.rows; ++row) {
          stencil.firsts[(step * stencil.rows) + row] = stencil.firsts[row] + ((cell + step) * stride);
          stencil.weights[(step * stencil.rows) + row] = stencil.weights[row] * own[step];
        }
      }
      stencil.rows *= 4;
    }
  }

 private:
  /// Catmull and Rom's, whose slope is continuous.
  Quad weights_along(int axis, float value, bool is_slope, int& cell) const {
    constexpr Quad kCubic = {-0.5F, 1.5F, -1.5F, 0.5F};
    constexpr Quad kSquare = {1, -2.5F, 2, -0.5F};
    constexpr Quad kLinear = {-0.5F, 0, 0.5F, 0};
    const float position = (value - low_[axis]) * density_[axis];
    const auto end = static_cast<float>(cells_[axis]);
    const float inside = position > 0 ? std::min(position, end) : 0;
    cell = std::min(static_cast<int>(inside), cells_[axis] - 1);
    const float part = inside - static_cast<float>(cell);
    if (!is_slope) return (((((kCubic * part) + kSquare) * part) + kLinear) * part) + Quad{0, 1, 0, 0};
    return ((((3 * kCubic * part) + (2 * kSquare)) * part) + kLinear) * (inside == position ? density_[axis] : 0);
  }

  int features_;
  int size_ = 1;
  std::array<int, kMostTableFeatures> cells_{};
  std::array<float, kMostTableFeatures> low_{};
  std::array<float, kMostTableFeatures> density_{};
};

}  // namespace dsml::engine
