// The part of the Selector that holds runs to design.risk, and notices when safe ones cannot reach the target.
#include "host/search/selector.hpp"

namespace dsml::engine {
namespace {

constexpr int kMostCaution = 5;
/// Runs have stopped helping if so many stages close less than this share of the loss's gap to that of a controller
/// that knows g. A design near the target gets twice the stages.
constexpr std::size_t kConfinedStages = 2;
constexpr double kConfinedGain = 0.1;

}  // namespace

bool Selector::raise_caution() {
  if (state_.caution == kMostCaution) return false;
  space_.set_caution(++state_.caution);
  return true;
}

Design Selector::make_safe(Design design) {
  if (safety_) report("checking safety", points(design));
  while (safety_ && !judge_.looks_safe(design)) {
    if (!raise_caution()) return {};
    design = space_.tidy_all(space_.retreat(std::move(design)));
  }
  return design;
}

bool Selector::secure(int count) {
  ScoredDesign& best = state_.best.at(count);
  const Design safe = make_safe(best.design);
  if (points(safe) < count) return false;
  if (safe != best.design) best = judge_.success.score(safe);
  return true;
}

bool Selector::is_confined() {
  const ScoredDesign& now = state_.best.at(state_.grown.back());
  if (state_.grown.back() > 0 && state_.grown.back() >= space_.most_items()) return true;
  const std::size_t stages = is_within(now, kWorthRivals) ? 2 * kConfinedStages : kConfinedStages;
  if (state_.grown.size() <= stages + 1) return false;
  const Design& before = state_.best.at(state_.grown[state_.grown.size() - 1 - stages]).design;
  const std::vector<double> losses = editor_.losses({before, now.design}, pace_.samples(12));
  return losses[0] - losses[1] < kConfinedGain * (losses[0] - ceiling().scored.tally.loss());
}

void Selector::stop_confined() {
  state_.confined = true;
  state_.phase = Phase::kDone;
}

}  // namespace dsml::engine
