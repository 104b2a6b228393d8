// Evidence against a failure rate, which may be looked at as often as one likes.
//
// For a failure rate r, take the likelihood ratio of a lower rate to r, averaged over lower rates with
// weights that are fixed beforehand. If r is the true rate that is a martingale with mean 1, so by
// Ville's inequality it ever reaches 1 / risk with probability at most `risk`. The weights only decide
// how soon it gets there for a design that is in fact better.
#pragma once

#include <cstdint>
#include <vector>

namespace dsml::search {

struct Trials {
  std::int64_t failures = 0;
  std::int64_t samples = 0;
};

class Evidence {
 public:
  /// The weights favour rates like that of `earlier`, other samples than those to be scored, and leave
  /// out those within `least_gap` of `delta`.
  Evidence(double delta, double least_gap, Trials earlier);

  /// The logarithm of the ratio. It grows with `rate`, and with each success.
  [[nodiscard]] double against(double rate, Trials trials) const;

  /// The failure rate that the true one is below, but for `risk` over all looks together.
  [[nodiscard]] double highest_rate(Trials trials, double risk) const;

 private:
  struct Alternative {
    double share;  ///< of the rate under test
    double log_weight;
  };

  std::vector<Alternative> alternatives_;
};

}  // namespace dsml::search
