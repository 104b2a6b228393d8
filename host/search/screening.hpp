// A cheap estimate of whether a design is worth a certificate. It spends none of the risk.
#pragma once

#include "host/search/certificate.hpp"
#include "host/search/sampler.hpp"
#include "host/search/state.hpp"

namespace dsml::search {

inline double failure_rate(const Judged& judged) { return 1 - judged.tally.probability(); }

/// The loss tells designs apart where no sample, or every sample, succeeds.
inline bool is_better(const Judged& a, const Judged& b) {
  return std::pair{failure_rate(a), a.tally.loss()} < std::pair{failure_rate(b), b.tally.loss()};
}

enum class Care : std::uint8_t { kRough, kThorough };

/// Draws fresh samples until the answer is settled or, for a rough one, a few failures are due.
Judged screen(SampleSource& source, const Locations& design, const Target& target, Care care = Care::kThorough);

/// True if it is fairly clear on which side of the target the design is, or more samples cost too much.
bool is_settled(const Judged& judged, const Target& target);

bool is_promising(const Judged& judged, const Target& target);

}  // namespace dsml::search
