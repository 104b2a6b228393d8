// How the search spends its work. On a CPU the time is the number of samples. On a GPU it is the number of
// rounds, so a wide search tries more designs at once, on more samples each, and takes fewer steps.
#pragma once

#include "host/certify/certificate.hpp"
#include "host/search/population.hpp"

namespace dsml::engine {

class Pace {
 public:
  /// If it `is_quick` the batches are smaller.
  Pace(const SampleSource& source, const Target& target, double effort, bool is_quick);

  /// `share` of a batch.
  [[nodiscard]] std::int64_t samples(double share) const;
  /// For a step that tries `narrow` designs at width 1.
  [[nodiscard]] int designs(double narrow) const;
  /// The same for a step that may save a point, which is all that more effort goes into.
  [[nodiscard]] int contenders(double narrow) const { return designs(narrow * std::sqrt(effort_)); }

  /// Enough to tell whether a design is anywhere near the target.
  [[nodiscard]] Ascent glance() const {
    return {.rounds = rounds(4), .batch = samples(1), .first_step = 0.3, .last_step = 0.15, .world_share = 0.05};
  }
  [[nodiscard]] Ascent climb() const {
    return {.rounds = rounds(12),
            .batch = samples(1),
            .first_step = 0.3,
            .last_step = 0.08,
            .world_share = 0.2,
            .passes = 2};
  }
  /// The last few failures are rare, so this takes larger batches and shorter steps.
  [[nodiscard]] Ascent polish() const;

 private:
  [[nodiscard]] int rounds(double narrow) const;

  const SampleSource& source_;
  Target target_;
  double effort_;
  double largest_batch_;
};

}  // namespace dsml::engine
