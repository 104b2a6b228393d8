// The part of the Selector that lowers a design's cost, where that is not just its size.
#include "host/search/selector.hpp"

namespace dsml::engine {
namespace {

/// Where costs vary smoothly, a budget is at least this share of the cost in hand, and the search ends once it has
/// failed at the second.
constexpr double kBoldestCut = 0.7;
constexpr double kFinestCut = 0.94;
/// Where they do not, any saving will do.
constexpr double kLeastCut = 1 - 1e-9;
/// A smooth cost can always be traded for more failures, and a design on the very edge seldom gets its certificate.
constexpr double kEdge = 0.7;
constexpr int kBudgetGenerations = 2;

}  // namespace

void Selector::cheapen() {
  Design design;
  if (state_.certified) design = state_.certified->design;
  if (!state_.promising.empty()) design = state_.best.at(state_.promising.back()).design;
  state_.phase = state_.promising.empty() ? Phase::kDone : Phase::kCertify;
  const bool is_flat = space_.pricing().is_flat();
  const double cost = space_.pricing().total(design);
  if (is_hurried() || state_.failed_budget >= cost * (is_flat ? kLeastCut : kFinestCut)) return;

  const double budget =
      is_flat ? kLeastCut * cost : std::max(kBoldestCut * cost, std::sqrt(state_.failed_budget * cost));
  report("trying a lower cost", points(design));
  start_stage(design);
  const auto will_do = [&](const ScoredDesign& scored) {
    const double price = space_.pricing().total(scored.design);
    return judge_.success.is_promising(scored) && (is_flat || is_within(scored, kEdge)) && price < cost &&
           price > state_.refuted_cost;
  };
  std::optional<ScoredDesign> found = search_within(space_.retreat(design), budget);
  for (int generation = 1; generation < kBudgetGenerations && is_flat; ++generation) {
    if (!found || will_do(*found) || !may_be_within(*found, kWorthRivals * std::sqrt(options_.effort))) break;
    found = search_within(found->design, budget);
  }
  state_.phase = Phase::kShrink;
  if (!found || !will_do(*found)) {
    state_.failed_budget = budget;
  } else if (!safety_ || judge_.looks_safe(found->design)) {
    accept_cheaper(*found);
  } else {
    // With more caution, the same budget gets another try.
    state_.failed_budget = raise_caution() ? state_.failed_budget : budget;
  }
}

std::optional<ScoredDesign> Selector::search_within(const Design& design, double budget) {
  if (design.empty()) return std::nullopt;
  // Many cheap items may beat a few dear ones, but what a smooth cost leaves over is not worth items of its own.
  const int most =
      std::min(goal_.max_points, space_.pricing().is_flat() ? (3 * points(design)) + 8 : points(design) + 2);
  const std::vector<Design> starts = editor_.within_budget(design, budget, most, pace_.contenders(8), pace_.samples(3));
  if (starts.empty()) return std::nullopt;
  const auto ascend = [&](const std::vector<Design>& from, Ascent ascent) {
    ascent.budget = budget;
    return space_.tidy_all(race(from, ascent));
  };
  const Design climbed = ascend(editor_.best_of(starts, pace_.contenders(3), pace_.samples(3)), pace_.climb());
  ScoredDesign scored = judge_.success.score(climbed, Depth::kRough);
  if (may_be_within(scored, kWorthRivals * std::sqrt(options_.effort))) {
    const bool needs_polish = !is_within(scored, kEdge / 2);
    scored = judge_.success.score(needs_polish ? ascend({climbed}, pace_.polish()) : climbed);
  }
  report("trying a lower cost", points(climbed), scored.tally.probability());
  return scored;
}

void Selector::accept_cheaper(const ScoredDesign& found) {
  if (!state_.promising.empty()) state_.dearer.push_back(state_.best.at(state_.promising.back()));
  state_.promising.clear();
  state_.best.insert_or_assign(points(found.design), found);
  if (space_.pricing().total(found.design) <= state_.failed_budget) state_.failed_budget = state_.refuted_cost;
  accept(points(found.design));
}

void Selector::fall_back(int count) {
  state_.refuted_cost = std::max(state_.refuted_cost, space_.pricing().total(state_.best.at(count).design));
  state_.failed_budget = std::max(state_.failed_budget, state_.refuted_cost);
  state_.promising.clear();
  state_.phase = Phase::kShrink;
  if (!state_.dearer.empty()) {
    const ScoredDesign before = state_.dearer.back();
    state_.dearer.pop_back();
    state_.best.insert_or_assign(points(before.design), before);
    state_.promising = {points(before.design)};
  } else if (state_.certified) {
    state_.best.insert_or_assign(points(state_.certified->design), *state_.certified);
  } else {
    record_failure(count);
  }
}

}  // namespace dsml::engine
