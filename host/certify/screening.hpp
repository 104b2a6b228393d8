// A cheap estimate of whether a design is worth a certificate. It spends none of the risk.
#pragma once

#include "host/certify/certificate.hpp"
#include "host/sampling/sample_source.hpp"
#include "host/search/state.hpp"

namespace dsml::engine {

enum class ScreeningDepth : std::uint8_t { kRough, kThorough };

/// Draws fresh samples until the answer is settled or, for a rough one, a few failures are due.
ScoredDesign screen(SampleSource& source, const Locations& design, const Target& target,
                    ScreeningDepth depth = ScreeningDepth::kThorough);

/// True if it is fairly clear on which side of the target the design is, or more samples cost too much.
bool is_settled(const ScoredDesign& scored, const Target& target);

bool is_promising(const ScoredDesign& scored, const Target& target);

}  // namespace dsml::engine
