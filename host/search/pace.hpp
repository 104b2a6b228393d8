// How the search spends its work. On a CPU the time is the number of samples. On a GPU it is the number of
// requests, so a wide search tries more designs at once, on more samples each, and takes fewer steps.
#pragma once

#include "host/certify/certificate.hpp"
#include "host/search/descent.hpp"

namespace dsml::engine {

class Pace {
 public:
  /// Batches are smaller where they only choose the next measurement, or move the few parameters of runs.
  Pace(const SampleSource& source, const Target& target, double effort, bool is_light);

  /// `share` of a batch.
  [[nodiscard]] std::int64_t samples(double share) const;
  /// For a step that tries `narrow` designs at width 1.
  [[nodiscard]] int designs(double narrow) const;
  /// The same for a step that may save a point, which is all that more effort goes into.
  [[nodiscard]] int contenders(double narrow) const { return designs(narrow * std::sqrt(effort_)); }

  /// Enough to tell whether a design is anywhere near the target.
  [[nodiscard]] Descent glance() const { return widened({4, samples(0.75), samples(0.75)}); }
  [[nodiscard]] Descent climb() const { return widened({10, samples(1), samples(2.5), 2}); }
  /// The last few failures are rare, so this picks them from many worlds.
  [[nodiscard]] Descent polish() const;

 private:
  [[nodiscard]] Descent widened(Descent descent) const;

  const SampleSource& source_;
  Target target_;
  double effort_;
  bool is_light_;
};

}  // namespace dsml::engine
