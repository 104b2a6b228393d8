#include "host/search/search.hpp"

namespace dsml::engine {
namespace {

// Failure rates, in multiples of delta.
/// Below this no polish is needed.
constexpr double kComfortable = 0.25;
/// Of the cost of a certificate's sample.
constexpr double kCheapPolish = 0.1;
/// A design with this much room suggests that a better place for one item is all that a cheaper one lacks.
constexpr double kRoomToSpare = 0.5;
/// A smooth cost can always be traded for more failures, and a design on the very edge seldom gets its certificate.
constexpr double kEdge = 0.7;
/// Below the first more work can pay for a design that has climbed, and below the second for one that has hardly.
constexpr double kWorthRivals = 3;
constexpr double kWorthAPolish = 8;

/// A rival is polished if its loss is at most the first times the leader's, and must then come below the second.
constexpr double kCloseLoss = 1.04;
constexpr double kGainingLoss = 0.99;
constexpr int kMostGenerations = 4;
constexpr int kMostGlances = 2;

/// Where costs vary smoothly, a budget is at least this share of the cost in hand, and the search ends once it has
/// failed at the second.
constexpr double kBoldestCut = 0.7;
constexpr double kFinestCut = 0.98;
/// Where they do not, any saving will do.
constexpr double kLeastCut = 1 - 1e-9;

constexpr int kMostCaution = 5;
/// Runs have stopped helping if so many stages close less than this share of the loss's gap to that of a controller
/// that knows g. A design near the target gets twice the stages.
constexpr std::size_t kConfinedStages = 2;
constexpr double kConfinedGain = 0.1;
constexpr std::int64_t kFirstCeilingSamples = 256;

/// A quick design has this many items more than will be measured, so that those make sense together with later ones.
constexpr int kLookAhead = 2;

}  // namespace

Search::Search(const Sampling& sampling, DesignSpace& space, DesignGoal goal, const Options& options, SearchState state,
               Aim aim, SearchHooks hooks)
    : space_(space),
      goal_(std::move(goal)),
      options_(options),
      state_(std::move(state)),
      is_quick_(aim == Aim::kNextMeasurements),
      hooks_(std::move(hooks)),
      judge_(sampling, goal_, options.effort, state_.next_sample),
      pace_(source_, screen_.target, options.effort, is_quick_ || space.traits().is_risky),
      editor_(source_, space, pace_, {options.seed, 0}) {
  if (is_quick_) {
    goal_.max_points = std::min(goal_.max_points - kLookAhead, options.batch) + kLookAhead;
    // A campaign makes one run after another, so each gets less of the risk.
    state_.caution = std::max(1, state_.caution);
  }
  goal_.max_points = std::min(goal_.max_points, space.most_items());
  space_.set_caution(state_.caution);
}

void Search::run() {
  while (state_.phase != Phase::kDone) {
    if (options_.stop == StopRule::kPaper && !state_.inherited) {
      grow_as_in_paper();
    } else if (state_.phase == Phase::kGrow) {
      grow();
    } else if (state_.phase == Phase::kCheapen) {
      cheapen();
    } else if (state_.phase == Phase::kRetry) {
      retry();
    } else {
      certify_cheapest();
    }
    ++state_.stage;
    if (hooks_.checkpoint) hooks_.checkpoint(state_);
  }
  outcome_.is_complete = true;
  const bool is_unreachable = state_.obstacle == Ending::kUnreachable;
  if (is_unreachable || (!is_quick_ && !state_.grown.empty()))
    outcome_.ceiling = state_.certified && source_.sampling().sample_cost({}) > kDearSample
                           ? estimate_ceiling(source_.sampling(), goal_.delta, kFirstCeilingSamples / 4)
                           : ceiling(is_unreachable);
  if (is_quick_ && !state_.certified) {
    put_next_first();
  } else {
    weigh_items();
  }
}

void Search::report(const std::string& activity, int count, std::optional<double> probability) const {
  if (options_.progress) options_.progress({activity, count, probability});
}

void Search::start_stage(const Design& design, Limit limit) {
  limit_ = limit;
  editor_.random() = {options_.seed, static_cast<std::uint64_t>(state_.stage)};
  // A failed certificate shows that the search's kernels were too kind.
  // Worlds pay only in a full search.
  const bool may_freeze = goal_.max_points > 0 && !is_quick_ && options_.stop != StopRule::kPaper;
  source_.focus(design, state_.attempts - (state_.certified ? 1 : 0),
                may_freeze ? space_.reach() : std::vector<Bounds>{});
}

bool Search::may_be_within(const ScoredDesign& scored, double factor) const {
  return 1 - numeric::upper_bound(scored.share(), 0.15) <= factor * goal_.delta;
}

ScoredDesign Search::score(const Design& design, const char* activity, Depth depth) {
  ScoredDesign scored = screen_.score(space_.tidy_all(design), depth);
  ScoredDesign& best = state_.best.try_emplace(design.size(), scored).first->second;
  if (scored.is_better_than(best) || !editor_.is_within(best.design, limit_) ||
      (depth == Depth::kThorough && !screen_.is_settled(best)))
    best = scored;
  report(activity, design.size(), scored.tally.probability());
  return scored;
}

Design Search::improve(const std::vector<Design>& starts, Descent descent) {
  descent.budget = limit_.budget;
  return descend(source_, space_, starts, descent, source_.freeze(descent.worlds, descent.batch));
}

bool Search::refine(const Design& design, double reach) {
  const ScoredDesign scored = score(design, "searching", Depth::kRough);
  // Beside a far dearer certificate, a polish costs too little to skip on a rough estimate.
  const bool is_good_enough = is_within(scored, kComfortable) &&
                              source_.cost() > kCheapPolish * source_.sampling().reported_cost(design.sizes());
  if (design.empty() || is_hurried() || !may_be_within(scored, reach) || is_good_enough) {
    if ((design.empty() || !is_quick_) && !screen_.is_settled(scored)) score(design, "searching");
    return false;
  }
  // Without an adjoint, a polish costs more than finding out that it is not needed.
  if (!space_.has_adjoint(design.items[0]) && is_within(scored, 1)) {
    const ScoredDesign settled = screen_.is_settled(scored) ? scored : score(design, "searching");
    if (screen_.is_promising(settled) && is_within(settled, kEdge)) return false;
  }
  const ScoredDesign polished = score(improve({design}, pace_.polish()), "polishing");
  // However well its few samples went, the design before the polish is unlikely to be the better.
  if (ScoredDesign& best = state_.best.at(design.size()); best.design == scored.design) best = polished;
  return true;
}

bool Search::challenge(ScoredDesign& leader) {
  bool has_gained = false;
  for (int generation = 0; generation < kMostGenerations && !leader.design.empty() && !is_hurried(); ++generation) {
    report("trying other places", leader.design.size());
    const std::vector<Design> rivals = editor_.rivals(leader.design, limit_);
    if (rivals.empty()) break;
    Design rival = improve(rivals, pace_.climb());
    if (editor_.loss_ratio(rival, leader.design, pace_.samples(12)) > kCloseLoss) break;
    rival = improve({rival}, pace_.polish());
    if (editor_.loss_ratio(rival, leader.design, pace_.samples(12)) > kGainingLoss) break;
    has_gained = true;
    leader = score(rival, "polishing");
    state_.best.at(rival.size()) = leader;
    if (screen_.is_promising(leader)) break;
  }
  return has_gained;
}

bool Search::raise_caution() {
  if (state_.caution == kMostCaution) return false;
  space_.set_caution(++state_.caution);
  return true;
}

Design Search::make_safe(Design design) {
  while (!judge_.looks_safe(design, [&] { report("checking safety", design.size()); })) {
    if (!raise_caution()) return {};
    design = space_.tidy_all(space_.retreat(std::move(design)));
  }
  return design;
}

bool Search::secure(ScoredDesign& scored) {
  const Design safe = make_safe(scored.design);
  if (safe.size() < scored.design.size()) return false;
  if (safe != scored.design) state_.best.at(safe.size()) = scored = screen_.score(safe);
  return true;
}

void Search::grow() {
  const bool extends = !state_.grown.empty();
  Design design =
      extends ? space_.retreat(state_.best.at(state_.grown.back()).design) : state_.inherited.value_or(Design{});
  const int size = std::min(goal_.max_points, design.size() + (design.size() < kManyItems ? 1 : design.size() / 4));
  start_stage(design, {.most = extends ? size : design.size()});
  if (extends) {
    report(space_.traits().adding, size);
    const std::vector<Design> trials = editor_.extensions(design, limit_, pace_.designs(4), pace_.samples(3));
    if (trials.empty()) {
      stop(Ending::kConfined);
      return;
    }
    // Later stages move these items again, and cheapening gives each size that may do its real chance.
    const bool is_last_word = is_hurried() || size >= goal_.max_points || (space_.traits().is_risky && design.empty());
    const std::vector<Design> starts = editor_.best_of(trials, pace_.designs(1), pace_.samples(is_last_word ? 2 : 1));
    // A design that hardly fails leaves a descent nothing to go by.
    const auto will_do = [&](const Design& tried) {
      return !is_quick_ && is_within(source_.screen(space_.tidy_all(tried), 0), kComfortable);
    };
    design = starts[0];
    if (!will_do(design)) {
      design = improve(starts, is_quick_ ? pace_.climb() : pace_.glance());
      // Without an adjoint each step is dear, so it pays to look in between.
      const int glances = space_.has_adjoint(design.items.back()) ? 0 : kMostGlances;
      for (int turn = 0; is_last_word && !is_quick_ && turn <= glances && !will_do(design); ++turn)
        design = improve({design}, turn < glances ? pace_.glance() : pace_.climb());
    }
  }
  if (refine(design, space_.traits().is_risky ? kWorthRivals : kWorthAPolish) && design.size() >= goal_.max_points &&
      !screen_.is_promising(state_.best.at(design.size()))) {
    challenge(state_.best.at(design.size()));
  }
  state_.inherited.reset();
  conclude_growth(design.size());
}

void Search::conclude_growth(int count) {
  ScoredDesign& best = state_.best.at(count);
  const auto will_do = [&] { return screen_.is_promising(best) || (is_quick_ && count > 0 && is_within(best, 1)); };
  if (will_do() && !is_quick_ && !secure(best)) {
    stop(Ending::kConfined);
  } else if (will_do()) {
    accept(best);
  } else {
    record_failure(count);
  }
}

void Search::grow_as_in_paper() {
  Design design = state_.grown.empty() ? Design{} : state_.best.at(state_.grown.back()).design;
  start_stage(design, {.most = design.size() + 1});
  const Pairings fixed = source_.freeze(kPaperSamples, kPaperSamples);
  if (!state_.grown.empty()) {
    const std::vector<Design> trials = editor_.extensions(design, limit_, 4, kPaperSamples);
    if (trials.empty()) {
      stop(Ending::kConfined);
      return;
    }
    design = space_.tidy_all(descend(source_, space_, editor_.best_of(trials, 1, kPaperSamples),
                                     {15, kPaperSamples, kPaperSamples, 2}, fixed));
  }
  const ScoredDesign scored = source_.scored(design, source_.tally(design, fixed));
  state_.best.insert_or_assign(design.size(), scored);
  report("searching", design.size(), scored.tally.probability());
  // In counts, so that rounding cannot pass 99 of 100 as above 0.99.
  if (static_cast<double>(scored.tally.samples() - scored.tally.successes()) < (goal_.delta * kPaperSamples) - 1e-9) {
    state_.contenders = {scored};
    state_.phase = Phase::kDone;
  } else {
    record_failure(design.size());
  }
}

void Search::accept(const ScoredDesign& scored) {
  state_.contenders.push_back(scored);
  if (cost(scored.design) <= state_.failed_budget) state_.failed_budget = state_.refuted_cost;
  // Against a clock, a certificate in hand comes first.
  state_.phase = options_.time_limit ? Phase::kCertify : Phase::kCheapen;
  if (is_quick_ && !scored.design.empty()) state_.phase = Phase::kDone;
}

void Search::stop(Ending obstacle) {
  state_.obstacle = obstacle;
  state_.phase = Phase::kDone;
}

void Search::record_failure(int count) {
  state_.grown.push_back(count);
  const bool can_learn = source_.plan().can_learn();
  state_.phase = count < goal_.max_points && can_learn ? Phase::kGrow : Phase::kDone;
  if (!can_learn || has_stopped_helping(space_.traits().short_stall)) {
    // Some plausible plants may be beyond any controller. A refit can rule those out, but no larger design can.
    const bool waits_for_refit = source_.sampling().plants.varies() && has_stopped_helping(space_.traits().long_stall);
    if (waits_for_refit ? !ceiling(true).is_clearly_above(1 - screen_.target.certifiable_failure())
                        : ceiling(true).is_clearly_below(1 - goal_.delta)) {
      stop(Ending::kUnreachable);
      return;
    }
  }
  if (space_.traits().is_risky && is_confined()) stop(Ending::kConfined);
}

bool Search::has_stopped_helping(std::size_t stages) {
  if (state_.grown.size() <= stages) return false;
  const Tally& now = state_.best.at(state_.grown.back()).tally;
  const Tally& before = state_.best.at(state_.grown[state_.grown.size() - 1 - stages]).tally;
  if (now.probability() - before.probability() >= 0.15 * (1 - goal_.delta - before.probability())) return false;
  // While no sample succeeds, only the loss shows progress.
  const Tally& best_case = ceiling().scored.tally;
  const bool at_ceiling = now.probability() > best_case.probability() - 0.05;
  return at_ceiling || before.loss() - now.loss() < 0.05 * (before.loss() - best_case.loss());
}

bool Search::is_confined() {
  const ScoredDesign& now = state_.best.at(state_.grown.back());
  if (state_.grown.back() > 0 && state_.grown.back() >= space_.most_items()) return true;
  const std::size_t stages = is_within(now, kWorthRivals) ? 2 * kConfinedStages : kConfinedStages;
  if (state_.grown.size() <= stages + 1) return false;
  const Design& before = state_.best.at(state_.grown[state_.grown.size() - 1 - stages]).design;
  const std::vector<double> losses = editor_.losses({before, now.design}, pace_.samples(12));
  return losses[0] - losses[1] < kConfinedGain * (losses[0] - ceiling().scored.tally.loss());
}

const Ceiling& Search::ceiling(bool sure) {
  const bool needs_more =
      sure && !ceiling().is_clearly_below(1 - goal_.delta) && !ceiling().is_clearly_above(1 - goal_.delta);
  std::optional<Ceiling>& found = ceilings_[needs_more ? 1 : 0];
  const auto samples =
      std::clamp<std::int64_t>(needs_more ? screen_.target.max_samples / 4 : 0, kFirstCeilingSamples, 100'000);
  if (!found) found = estimate_ceiling(source_.sampling(), goal_.delta, samples);
  return *found;
}

double Search::cost(const Design& design) const {
  return space_.pricing().is_uniform() ? design.size() : space_.pricing().total(design);
}

std::optional<double> Search::next_budget(double cost) const {
  double failed = state_.failed_budget;
  double budget = kLeastCut * cost;
  if (space_.pricing().is_uniform()) {
    // After growing by several items at once, halve the gap to the last size that failed.
    for (const int count : state_.grown) failed = count < cost ? std::max<double>(failed, count) : failed;
    budget = std::min(cost - 1, std::floor((failed + cost + 1) / 2));
  } else if (!space_.pricing().is_flat()) {
    budget = failed < kFinestCut * cost ? std::max(kBoldestCut * cost, std::sqrt(failed * cost)) : failed;
  }
  return budget > state_.failed_budget ? std::optional(budget) : std::nullopt;
}

Limit Search::limit_of(double budget, const Design& design) const {
  if (space_.pricing().is_uniform()) return {.most = static_cast<int>(budget)};
  // Many cheap items may beat a few dear ones, but what a smooth cost leaves over is not worth items of its own.
  return {budget, std::min(goal_.max_points, space_.pricing().is_flat() ? (3 * design.size()) + 8 : design.size() + 2)};
}

void Search::cheapen() {
  const ScoredDesign in_hand = state_.contenders.empty() ? *state_.leading() : state_.contenders.back();
  const std::optional<double> budget = next_budget(cost(in_hand.design));
  if (!budget || is_hurried()) {
    state_.phase = state_.contenders.empty() ? Phase::kDone : Phase::kCertify;
    return;
  }
  report("trying a lower cost", in_hand.design.size());
  start_stage(in_hand.design, limit_of(*budget, in_hand.design));
  std::vector<Design> starts = editor_.cheaper(space_.retreat(in_hand.design), limit_);
  if (const auto known = state_.best.find(limit_.most); known != state_.best.end()) {
    const Design start = space_.retreat(known->second.design);
    if (!start.empty() && editor_.is_within(start, limit_)) starts.insert(starts.begin(), start);
  }
  const auto will_do = [&](const ScoredDesign& scored) {
    return screen_.is_promising(scored) && (space_.pricing().is_flat() || is_within(scored, kEdge)) &&
           cost(scored.design) < cost(in_hand.design) && cost(scored.design) > state_.refuted_cost;
  };
  if (!starts.empty()) {
    const double reach = kWorthRivals * std::sqrt(options_.effort);
    const Design climbed = improve(starts, pace_.climb());
    refine(climbed, reach);
    ScoredDesign found = state_.best.at(climbed.size());
    // A smooth cost has a finer budget to fall back on.
    if (!will_do(found) && space_.pricing().is_flat() &&
        may_be_within(found, is_within(in_hand, kRoomToSpare) ? std::max(reach, kWorthAPolish) : reach))
      challenge(found);
    if (will_do(found) && secure(found) && will_do(found)) {
      accept(found);
      return;
    }
  }
  state_.failed_budget = *budget;
}

void Search::certify_cheapest() {
  ScoredDesign& contender = state_.contenders.back();
  const int count = contender.design.size();
  const bool may_retry = count > 0 && !is_hurried() && std::ranges::count(state_.retried, count) == 0;
  if (may_retry && state_.attempts > 0 && !state_.certified && !space_.traits().is_risky) strengthen(contender);
  report("certifying", count);
  const Assessment found = judge_.certify(
      contender, state_.attempts, [&](const Tally& tally) { report("certifying", count, tally.probability()); });
  ++state_.attempts;
  state_.best.at(count) = contender = found.success.scored;
  if (found.success.certified) {
    state_.certified = found;
    state_.contenders.clear();
    state_.phase = Phase::kCheapen;
    return;
  }
  const bool can_retreat = found.is_unsafe() && raise_caution();
  if (may_retry) state_.retried.push_back(count);
  if (may_retry && !found.is_unsafe()) {
    state_.phase = Phase::kRetry;
  } else if (!may_retry || !can_retreat || !retreat(contender)) {
    give_up_contender();
  }
}

void Search::strengthen(ScoredDesign& contender) {
  const Design design = contender.design;
  if (design.size() < 2 || !state_.best.contains(design.size() - 1)) return;
  start_stage(design, limit_of(cost(design), design));
  limit_.most = design.size();
  const Design& smaller = state_.best.at(design.size() - 1).design;
  std::vector<Design> starts =
      editor_.best_of(editor_.extensions(smaller, limit_, pace_.designs(4), pace_.samples(3)), 1, pace_.samples(2));
  starts.push_back(design);
  const Design better = improve(starts, pace_.polish());
  if (better.size() != design.size() || editor_.loss_ratio(better, design, pace_.samples(12)) > kGainingLoss) return;
  if (const ScoredDesign scored = score(better, "polishing"); screen_.is_promising(scored)) contender = scored;
}

bool Search::retreat(ScoredDesign& contender) {
  const Design unsafe = contender.design;
  start_stage(unsafe, limit_of(cost(unsafe), unsafe));
  const Design safer = make_safe(space_.tidy_all(space_.retreat(unsafe)));
  if (safer.size() != unsafe.size() || safer == unsafe || !editor_.is_within(safer, limit_)) return false;
  const ScoredDesign scored = screen_.score(safer);
  if (!screen_.is_promising(scored)) return false;
  state_.best.at(safer.size()) = contender = scored;
  return true;
}

/// Another attempt needs a design that is better than the one that failed, and not only luckier.
void Search::retry() {
  ScoredDesign found = state_.contenders.back();
  const Design failed = found.design;
  report("trying again", failed.size());
  start_stage(failed, limit_of(cost(failed), failed));
  const double most_failure = screen_.promising_failure_after(found);
  const Design polished = improve({failed}, pace_.polish());
  if (editor_.loss_ratio(polished, failed, pace_.samples(24)) <= kGainingLoss) {
    found = score(polished, "polishing");
    state_.best.at(failed.size()) = found;
  }
  const auto is_worth_attempt = [&] {
    return found.design != failed && screen_.is_promising(found) && found.failure_rate() <= most_failure;
  };
  if ((is_worth_attempt() || (challenge(found) && is_worth_attempt())) && secure(found) && is_worth_attempt()) {
    state_.contenders.back() = found;
    state_.phase = Phase::kCertify;
  } else {
    give_up_contender();
  }
}

void Search::give_up_contender() {
  const Design refuted = state_.contenders.back().design;
  state_.contenders.pop_back();
  state_.refuted_cost = std::max(state_.refuted_cost, cost(refuted));
  state_.failed_budget = std::max(state_.failed_budget, state_.refuted_cost);
  state_.phase = Phase::kCheapen;
  if (state_.contenders.empty() && !state_.certified) record_failure(refuted.size());
}

}  // namespace dsml::engine
