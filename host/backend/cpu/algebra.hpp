// What the kernels ask of an algebra, from one CPU thread.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "host/backend/cpu/simd.hpp"
#include "host/numeric/simd.hpp"
#include "kernels/sample/tile.hpp"

namespace dsml::backend {

/// A block of one lane.
struct CpuAlgebra : numeric::SimdAlgebra, SamplerSimd {
  static constexpr int kPanelHeight = kLinePanel;

  kernels::HostCalls user_calls;

  static constexpr int rank() { return 0; }
  static constexpr int size() { return 1; }
  [[nodiscard]] const CpuAlgebra& alone() const { return *this; }
  static void barrier() {}
  static bool all(bool holds) { return holds; }
  static void copy(const double* from, int count, double* to) { std::copy_n(from, count, to); }
  [[nodiscard]] kernels::HostCalls calls() const { return user_calls; }

  /// The shared block's solve as a matrix product, over samples and tasks.
  template <class Tile>
  [[nodiscard]] int solve_tile(const Tile& tile, int gp, int step) const {
    if (tile.size() == 1) return 0;
    constexpr int kMostColumns = 32;
    const kernels::Factor factor = tile.shared(gp).plant.shared_factor();
    std::array<double*, kMostColumns> columns;
    int count = 0;
    for (const kernels::Sample sample : tile) {
      for (int task = 0; task < tile.job().plan.task_count; ++task) {
        if (sample.task(task).moves_at(step)) columns[count++] = sample.gp(gp).covariances(task);
        if (count == kMostColumns) solve_shared(factor, columns.data(), std::exchange(count, 0));
      }
    }
    solve_shared(factor, columns.data(), count);
    return full_shared_rows(factor);
  }
};

}  // namespace dsml::backend
