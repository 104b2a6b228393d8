// Sizes each launch from an estimate of its work, corrected by the time that the last one took.
#pragma once

#include <algorithm>
#include <cstdint>

namespace dsml::backend {

struct LaunchPace {
  int estimated;   ///< items in a launch that takes `seconds`
  int at_once;     ///< a launch of fewer is no shorter
  int most;        ///< that there is room for
  double seconds;  ///< that a launch should take at most
};

/// No result depends on the sizes.
class LaunchTimer {
 public:
  /// Gives how many of the items that are `left` the next launch takes.
  int start(const LaunchPace& pace, std::int64_t left, double now) {
    const double wanted =
        std::clamp<double>(correction_ * pace.estimated, std::min(pace.at_once, pace.most), pace.most);
    const int whole = static_cast<int>(wanted) / std::min(pace.at_once, pace.most) * std::min(pace.at_once, pace.most);
    const int count = static_cast<double>(left) <= wanted ? static_cast<int>(left) : whole;
    expected_ = pace.seconds * std::max(count, pace.at_once) / pace.estimated;
    is_full_ = count >= whole;
    started_ = now;
    return count;
  }

  /// Once that launch has ended. A short one is mostly overhead, so it counts only if it was slow beyond that.
  void stop(double now) {
    constexpr double kOverheadSeconds = 0.01;
    constexpr double kMostGrowth = 2;
    const double taken = now - started_;
    if (!is_full_ && taken < kOverheadSeconds) return;
    correction_ = std::min(kMostGrowth * correction_, expected_ / std::max(taken, 1e-9));
  }

 private:
  double correction_ = 1;
  double expected_ = 0;
  double started_ = 0;
  bool is_full_ = false;
};

}  // namespace dsml::backend
