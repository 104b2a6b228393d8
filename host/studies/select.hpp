// `select` for callers that already hold the plant and its data.
#pragma once

#include "host/studies/session.hpp"

namespace dsml::engine {

enum class Aim : std::uint8_t {
  kSmallestDesign,
  /// To certify that nothing more is needed, or else to find the next Options::batch points of most value.
  /// The design is then a quick plan that looks a little further, with those points first.
  kNextMeasurements,
};

/// `used` are the points of earlier rounds, which design.repeats may forbid.
Selection select_design(const Plant& plant, const Dataset& dataset, const Options& options,
                        backend::ProcessGroup& group, Aim aim = Aim::kSmallestDesign, const Locations& used = {});

}  // namespace dsml::engine
