// A thread block on the CPU, for running the device's kernels unchanged.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "kernels/block/grid.hpp"

namespace dsml::test {

/// Between barriers, lanes run one after another in some order.
enum class Order : std::uint8_t { kForward, kBackward, kShuffled };

struct Schedule {
  Order order = Order::kForward;
  int dropped_barrier = -1;  ///< every lane runs past its barrier of this number, to plant a race
};

struct BlockState;

class EmulatedBlock {
 public:
  EmulatedBlock(BlockState& state, int rank) : state_(&state), rank_(rank) {}

  [[nodiscard]] int rank() const { return rank_; }
  [[nodiscard]] int size() const;
  [[nodiscard]] int index() const;
  [[nodiscard]] int count() const;
  /// Exactly as large as the launch asked for, and full of NaN at the start.
  [[nodiscard]] double* shared() const;
  void barrier() const;
  [[nodiscard]] bool all(bool holds) const;
  [[nodiscard]] double broadcast(double value, int lane) const;
  [[nodiscard]] double warp_sum(double value) const;

 private:
  /// Lets the other lanes run until each of the `count` from `first` on has `passed` as many as this one.
  void wait(const std::vector<int>& passed, int first, int count) const;
  /// The values that the lanes of this warp offer.
  [[nodiscard]] const double* exchange(double value) const;

  BlockState* state_;
  int rank_;
};

/// Gives the barriers that the last block passed. Throws Error if its lanes disagree on that.
int run_grid(const kernels::Launch& launch, Schedule schedule, const std::function<void(const EmulatedBlock&)>& kernel);

}  // namespace dsml::test
