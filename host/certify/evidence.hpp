// Evidence against a failure rate, which may be looked at as often as one likes.
//
// For a failure rate r, take the likelihood ratio of a lower rate to r, averaged over lower rates with
// weights that are fixed beforehand. If r is the true rate that is a martingale with mean 1, so by
// Ville's inequality it ever reaches 1 / risk with probability at most `risk`. The weights only decide
// how soon it gets there for a design that is in fact better.
//
// Samples that share a kernel are not independent, but their groups are. A sample's ratio is linear in
// its outcome, so the same expression of a group's failure fraction has mean 1 too, whatever the
// correlation within it. Each group then counts once.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "host/numeric/statistics.hpp"

namespace dsml::engine {

struct Trials {
  std::int64_t failures = 0;
  std::int64_t samples = 0;
  int group_size = 1;
  std::map<int, std::int64_t> failing_groups{};  ///< how many had each number of failures above 0; for groups only

  /// One whole group, or any number of samples if each is on its own.
  void add(std::int64_t more_failures, std::int64_t more_samples);
  /// With the dependence that the groups show, or that so few of them cannot rule out.
  [[nodiscard]] numeric::Share share() const;
};

class Evidence {
 public:
  /// The weights favour rates like that of `earlier`, other samples than those to be scored, and leave
  /// out those within `least_gap` of `delta`. `variance_share` is the expected variance of a group's
  /// failure fraction, over that of one sample.
  Evidence(double delta, double least_gap, const Trials& earlier, double variance_share = 1);

  /// The logarithm of the ratio. It grows with `rate`, and with each success.
  [[nodiscard]] double against(double rate, const Trials& trials) const;

  /// The failure rate that the true one is below, but for `risk` over all looks together.
  [[nodiscard]] double highest_rate(const Trials& trials, double risk) const;

 private:
  struct Alternative {
    double share;  ///< of the rate under test
    double log_weight;
  };

  std::vector<Alternative> alternatives_;
};

}  // namespace dsml::engine
