// What a search does once its stages are over: it settles on a design, and says what each item is worth.
#include "host/search/search.hpp"

namespace dsml::engine {
namespace {

constexpr double kAsGoodRisk = 0.25;
/// Without a certificate, each size gets a last, unbiased estimate. They share this many operations.
constexpr double kLastEstimateCost = 4e10;
constexpr Bounds kLastEstimateSamples{200, 20'000};
/// Of design.risk, that a design without a certificate may take.
constexpr double kUncertifiedRisk = 0.7;
/// Of the empty design's loss, below which a first step is worth taking.
constexpr double kWorthwhileLoss = 0.99;

}  // namespace

Assessment Search::assess_at_last(const Design& design, std::size_t sharers) const {
  const double cost = source_.sampling().reported_cost(design.sizes());
  const double samples = std::min(kLastEstimateCost / cost, kLastEstimateSamples.high) / static_cast<double>(sharers);
  return assess(source_.sampling(), design, std::llround(std::max(kLastEstimateSamples.low, samples)),
                options_.progress);
}

std::map<int, Assessment> Search::assess_each_size() {
  const std::size_t sharers = state_.contenders.empty() ? state_.best.size() : 1;
  std::map<int, Assessment> found;
  for (auto& [count, scored] : state_.best) {
    if (!state_.contenders.empty() && scored.design != state_.contenders.back().design) continue;
    const Design safe = make_safe(scored.design);
    if (safe.size() == count) found.emplace(count, assess_at_last(safe, sharers));
  }
  if (found.empty()) found.emplace(0, assess_at_last({}, sharers));
  // The size that is chosen gets the whole budget, and must then still be the one to choose.
  for (std::set<int> whole; sharers > 1 && whole.insert(choose_size(found)).second;) {
    Assessment& chosen = found.at(choose_size(found));
    Design design = chosen.success.scored.design;
    chosen = assess_at_last(design, 1);
    while (chosen.safety && design.sizes().runs > 0 &&
           chosen.safety->scored.failure_rate() > kUncertifiedRisk * judge_.safety.target.delta && raise_caution()) {
      const Design safer = make_safe(space_.tidy_all(space_.retreat(design)));
      if (safer.size() != design.size()) break;
      chosen = assess_at_last(design = safer, 1);
    }
  }
  return found;
}

int Search::choose_size(const std::map<int, Assessment>& sizes) const {
  const ScoredDesign* best = nullptr;
  for (const auto& [count, found] : sizes) {
    if (best == nullptr || found.success.scored.is_better_than(*best)) best = &found.success.scored;
  }
  if (!state_.contenders.empty() || state_.obstacle == Ending::kExhausted) return best->design.size();
  const auto is_as_good = [&](const ScoredDesign& scored) {
    return numeric::upper_bound(scored.share(), kAsGoodRisk) >= best->tally.probability();
  };
  const auto gains = [&](const ScoredDesign& scored) {
    const ScoredDesign* none = sizes.contains(0) ? &sizes.at(0).success.scored : nullptr;
    return none == nullptr || !is_as_good(*none) || scored.tally.loss() < kWorthwhileLoss * none->tally.loss();
  };
  // It is only a first step, so the fewest items that may be as good will do.
  for (const auto& [count, found] : sizes) {
    if (count > 0 && is_as_good(found.success.scored) && gains(found.success.scored)) return count;
  }
  return sizes.contains(0) ? 0 : best->design.size();
}

void Search::put_next_first() {
  const ScoredDesign& largest = state_.best.rbegin()->second;
  std::vector<int> order = editor_.rank(largest.design);
  std::ranges::reverse(order);
  Design next;
  std::vector<Item> later;
  for (const int place : order)
    (next.size() < options_.batch ? next.items : later).push_back(largest.design.items[place]);
  outcome_.design = make_safe(next);
  outcome_.assessment = {{false, largest}};
  if (outcome_.design.size() == next.size()) {
    std::ranges::move(later, std::back_inserter(outcome_.design.items));
    return;
  }
  state_.obstacle = Ending::kConfined;
  state_.contenders.clear();
  outcome_.assessment = {{false, state_.best.begin()->second}};
}

void Search::weigh_items() {
  outcome_.assessment = state_.certified;
  if (!state_.certified) {
    const std::map<int, Assessment> sizes = assess_each_size();
    outcome_.assessment = sizes.at(choose_size(sizes));
    for (const auto& [count, found] : sizes) {
      if (state_.contenders.empty()) outcome_.history.emplace(count, found.success.scored);
    }
  }
  const Design design = outcome_.design = outcome_.assessment->success.scored.design;
  if (design.empty()) return;
  report(std::string("weighing each ") + space_.traits().item, design.size());
  start_stage(design);
  std::vector<Design> smaller(design.size());
  for (int index = 0; index < design.size(); ++index) smaller[index] = design.without({index});
  const Samples common =
      source_.fresh(std::max(source_.affordable(64, 256), pace_.samples(std::min(2.0, 40.0 / design.size()))));
  for (const Tally& tally : source_.run_each(smaller, common)) {
    outcome_.without_item.push_back(source_.scored(smaller[outcome_.without_item.size()], tally));
  }
}

Outcome Search::outcome() const {
  Outcome found = outcome_;
  if (found.history.empty()) found.history = state_.best;
  found.ending = state_.contenders.empty() ? state_.obstacle : Ending::kUnproven;
  if (state_.certified) found.ending = Ending::kCertified;
  const ScoredDesign* scored = state_.leading();
  if (scored == nullptr) return found;
  // A cheaper design of the same size may have been tried since.
  if (outcome_.history.empty()) found.history.at(scored->design.size()) = *scored;
  if (!found.assessment) {
    found.design = scored->design;
    found.assessment = state_.certified.value_or(Assessment{{false, *scored}});
  }
  return found;
}

}  // namespace dsml::engine
