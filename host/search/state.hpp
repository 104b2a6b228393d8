// Everything that the search carries from one N to the next, which is what a checkpoint holds.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "host/certify/judge.hpp"

namespace dsml::engine {

enum class Phase : std::uint8_t { kGrow, kShrink, kCertify, kDone, kRetry };

struct SearchState {
  Phase phase = Phase::kGrow;
  int stage = 0;
  std::uint64_t next_sample = 0;
  int attempts = 0;  ///< at a certificate; each has spent its share of the risk

  std::map<int, ScoredDesign> best{};  ///< by number of points
  std::vector<int> grown{};            ///< the numbers of points that growing has tried and failed with
  std::vector<int> promising{};        ///< those that passed screening and await a certificate, largest first
  int fewest_to_try = 1;               ///< shrinking below this has already failed
  std::vector<int> retried{};          ///< those that have had more work after a failed certificate
  std::optional<ScoredDesign> certified{};
  double certified_risk = 0;
  bool unreachable = false;

  // Where items differ in cost, `promising` has only the cheapest.
  std::vector<ScoredDesign> dearer{};  ///< that were promising before it, dearest first
  double failed_budget = 0;            ///< the search found nothing within it
  double refuted_cost = 0;             ///< of the dearest design whose certificate failed

  int caution = 0;        ///< as DesignSpace::set_caution has it
  bool confined = false;  ///< safe runs have stopped helping
  std::optional<ScoredDesign> certified_safety{};
  double safety_risk = 0;

  /// Where a search under another model had got to. It is a start, and nothing that was said of it holds.
  std::optional<Design> inherited{};

  /// The design to report if the search ended now. Null if it has scored none.
  [[nodiscard]] const ScoredDesign* leading() const {
    if (certified) return &*certified;
    if (!promising.empty()) return &best.at(promising.back());
    const ScoredDesign* found = nullptr;
    for (const auto& [count, scored] : best) {
      if (found == nullptr || scored.is_better_than(*found)) found = &scored;
    }
    return found;
  }
};

}  // namespace dsml::engine
