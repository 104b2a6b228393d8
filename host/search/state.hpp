// What a search carries from one stage to the next, which is what a checkpoint holds, and what it ends with.
#pragma once

#include "host/certify/judge.hpp"
#include "host/search/diagnosis.hpp"

namespace dsml::engine {

enum class Phase : std::uint8_t { kGrow, kCheapen, kCertify, kDone, kRetry };

enum class Ending : std::uint8_t {
  kExhausted,  ///< nothing within design.max_points would do, or nothing has so far
  kCertified,
  kUnproven,     ///< a design looks good, and no certificate was wanted
  kUnreachable,  ///< even a controller that knew g would fail
  kConfined,     ///< safe runs have stopped helping
};

struct SearchState {
  Phase phase = Phase::kGrow;
  int stage = 0;
  std::uint64_t next_sample = 0;
  int attempts = 0;  ///< at a certificate; each has spent its share of the risk
  int caution = 0;   ///< as DesignSpace::set_caution has it

  std::map<int, ScoredDesign> best{};      ///< by size
  std::vector<int> grown{};                ///< the sizes that growing has tried and failed with
  std::vector<ScoredDesign> contenders{};  ///< that passed screening and await a certificate, dearest first
  std::vector<int> retried{};              ///< the sizes that have had more work after a failed certificate
  double failed_budget = 0;                ///< the search found nothing within it
  double refuted_cost = 0;                 ///< of the dearest design whose certificate failed

  std::optional<Assessment> certified{};
  Ending obstacle = Ending::kExhausted;  ///< what ended the growth, if it has failed
  /// Where a search under another model had got to. It is a start, and nothing that was said of it holds.
  std::optional<Design> inherited{};

  /// The design to report if the search ended now. Null if it has scored none.
  [[nodiscard]] const ScoredDesign* leading() const {
    if (certified) return &certified->success.scored;
    if (!contenders.empty()) return &contenders.back();
    const ScoredDesign* found = nullptr;
    for (const auto& [count, scored] : best) {
      if (found == nullptr || scored.is_better_than(*found)) found = &scored;
    }
    return found;
  }
};

struct Outcome {
  Ending ending = Ending::kExhausted;
  bool is_complete = false;  ///< the search was not stopped early
  Design design{};
  std::optional<Assessment> assessment{};  ///< none if it was stopped before it had scored anything
  std::map<int, ScoredDesign> history{};   ///< the best of each size
  std::vector<ScoredDesign> without_item{};
  std::optional<Ceiling> ceiling{};
};

}  // namespace dsml::engine
