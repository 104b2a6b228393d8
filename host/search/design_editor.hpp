// The steps of the search that change a design: move its points, add some, drop some.
#pragma once

#include "host/search/proposals.hpp"

namespace dsml::search {

struct Ascent {
  int iterations;
  std::int64_t batch;
  double first_step;  ///< in Plan::coordinate_scales
  double last_step;
};

class DesignEditor {
 public:
  DesignEditor(SampleSource& source, const Region& region, numeric::Random random)
      : source_(source), region_(region), random_(random) {}

  /// Projected gradient ascent, with fresh samples at each iteration.
  Locations ascend(const Locations& start, const Ascent& ascent);
  /// The same on one set of samples. Gives the iterate that most of them pass.
  Locations ascend_on(const Locations& start, Samples samples, const Ascent& ascent);

  /// Adds `count` points where failing samples suggest.
  Locations add_points(const Locations& design, int count, std::int64_t samples);
  /// The indices of the points, from the one that the loss would miss least.
  std::vector<int> rank_points(const Locations& design, std::int64_t samples);
  [[nodiscard]] Locations without(const Locations& design, std::span<const int> points) const;
  /// The same number of points, spread at random over where the tasks go wrong without any.
  Locations restart(int count, std::int64_t samples);

  /// The design with the lowest loss on one set of fresh samples; the first, on a tie.
  Locations best_of(const std::vector<Locations>& designs, std::int64_t samples);
  /// True unless `trial` has a clearly higher loss on one set of fresh samples.
  bool is_no_worse(const Locations& trial, const Locations& incumbent, std::int64_t samples);
  [[nodiscard]] Locations tidy(const Locations& design) const;

  numeric::Random& random() { return random_; }

 private:
  std::vector<double> losses(const std::vector<Locations>& designs, std::int64_t samples);

  SampleSource& source_;
  const Region& region_;
  numeric::Random random_;
};

}  // namespace dsml::search
