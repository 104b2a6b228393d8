// Everything that the search carries from one N to the next, which is what a checkpoint holds.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "host/backend/backend.hpp"

namespace dsml::search {

/// A design and what some samples made of it.
struct ScoredDesign {
  model::Locations design;
  backend::Tally tally;
  bool low_rank = false;
};

enum class Phase : std::uint8_t { kGrow, kShrink, kCertify, kDone };

struct SearchState {
  Phase phase = Phase::kGrow;
  int stage = 0;
  std::uint64_t next_sample = 0;
  int attempts = 0;  ///< at a certificate; each has spent its share of the risk

  std::map<int, ScoredDesign> best{};  ///< by number of points
  std::vector<int> grown{};            ///< the numbers of points that growing has tried and failed with
  std::vector<int> promising{};        ///< those that passed screening and await a certificate, largest first
  int fewest_to_try = 1;               ///< shrinking below this has already failed
  std::optional<ScoredDesign> certified{};
  double certified_risk = 0;
  bool unreachable = false;
};

}  // namespace dsml::search
