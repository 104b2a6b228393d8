// A signal's value at any time within a run, from that signal's own samples.
#pragma once

#include <span>
#include <vector>

#include "host/logs/log_runs.hpp"

namespace dsml::engine {

/// A pause counts as a gap if it is this many times the usual one, and the step.
inline constexpr double kGapFactor = 1.6;

/// One signal's samples in one run.
class Track {
 public:
  /// No value is made up across a pause longer than `longest_pause`. `slack` allows for rounding in the times.
  Track(Signal::Kind kind, double longest_pause, double slack)
      : kind_(kind), longest_pause_(longest_pause), slack_(slack) {}

  /// In order of time.
  void add(double time, double value);

  /// For the step that starts at `time`, or NaN. A state is interpolated, and an input averaged up to the step's `end`.
  /// A derivative uses only the samples of the `step` before.
  [[nodiscard]] double at(double time, double end, double step) const;

 private:
  /// How many samples there are up to `time`.
  [[nodiscard]] std::size_t count_until(double time) const;
  [[nodiscard]] double interpolate(double time) const;
  [[nodiscard]] double average(double time, double end) const;
  [[nodiscard]] double differentiate(double time, double step) const;

  Signal::Kind kind_;
  double longest_pause_;
  double slack_;
  std::vector<double> times_;
  std::vector<double> values_;
};

}  // namespace dsml::engine
