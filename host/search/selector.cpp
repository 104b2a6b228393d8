#include "host/search/selector.hpp"

#include <algorithm>

namespace dsml::engine {
namespace {

/// Failure rates in multiples of delta. Below the first no polish is needed.
constexpr double kComfortable = 0.25;
constexpr double kRoomToSpare = 0.5;
/// A rival is polished if its loss is at most the first times the leader's, and must then come below the second.
constexpr double kCloseLoss = 1.04;
constexpr double kGainingLoss = 0.99;
constexpr int kMostGenerations = 4;
/// From here on, N grows by a quarter at a time.
constexpr int kManyPoints = 8;
/// Stages over which progress is judged.
constexpr std::size_t kShortStall = 2;
constexpr std::size_t kLongStall = 4;
constexpr std::int64_t kFirstCeilingSamples = 256;

}  // namespace

Selector::Selector(const Sampling& sampling, DesignSpace& space, DesignGoal goal, const Options& options,
                   SearchState& state, SelectorHooks hooks)
    : space_(space),
      goal_(std::move(goal)),
      options_(options),
      state_(state),
      hooks_(std::move(hooks)),
      judge_(sampling, goal_, options.effort, state.next_sample),
      editor_(source_, space, {options.seed, 0}),

      pace_(source_, target_, options.effort, hooks_.plans_only) {
  goal_.max_points = std::min(goal_.max_points, space.most_items());

  // A campaign makes one run after another, so each gets less of the risk.
  if (hooks_.plans_only) state_.caution = std::max(1, state_.caution);
  space_.set_caution(state_.caution);
}

void Selector::run() {
  while (state_.phase != Phase::kDone) {
    if (state_.inherited) {
      take_over(*state_.inherited);
    } else if (options_.stop == StopRule::kPaper) {
      grow_as_in_paper();
    } else if (state_.phase == Phase::kGrow) {
      grow();
    } else if (state_.phase == Phase::kShrink && is_priced()) {
      cheapen();
    } else if (state_.phase == Phase::kShrink) {
      shrink();
    } else if (state_.phase == Phase::kRetry) {
      retry();
    } else {
      certify_smallest();
    }
    ++state_.stage;
    if (hooks_.checkpoint) hooks_.checkpoint(state_);
  }
}

void Selector::report(const char* activity, int count, std::optional<double> probability) const {
  if (hooks_.progress) hooks_.progress({activity, count, probability});
}

/// A stage depends on nothing but the state, so a resumed run goes the same way.
void Selector::start_stage(const Design& design) {
  editor_.random() = {options_.seed, static_cast<std::uint64_t>(state_.stage)};
  // A failed certificate shows that the search's kernels were too kind.
  source_.focus(design, state_.attempts - (state_.certified ? 1 : 0));
}

bool Selector::is_within(const ScoredDesign& scored, double factor) const {
  return scored.failure_rate() <= factor * goal_.delta;
}

bool Selector::may_be_within(const ScoredDesign& scored, double factor) const {
  return 1 - numeric::upper_bound(scored.share(), 0.15) <= factor * goal_.delta;
}

ScoredDesign Selector::judge(const Design& design, const char* activity, Depth depth) {
  ScoredDesign scored = judge_.success.score(space_.tidy_all(design), depth);
  // A rough estimate can be lucky, so it must not keep out a careful one.
  const auto [entry, added] = state_.best.try_emplace(points(design), scored);
  if (!added && (scored.is_better_than(entry->second) ||
                 (depth == Depth::kThorough && !judge_.success.is_settled(entry->second)))) {
    entry->second = scored;
  }
  report(activity, points(design), scored.tally.probability());
  return scored;
}

Design Selector::race(const std::vector<Design>& starts, const Ascent& ascent) {
  return engine::race(source_, space_, starts, ascent);
}

bool Selector::refine(const Design& design, double reach) {
  const ScoredDesign scored = judge(design, "searching", Depth::kRough);
  // Beside an exact certificate, a low-rank polish costs too little to skip on a rough estimate.
  const bool is_good_enough = is_within(scored, kComfortable) && !source_.is_low_rank();
  if (design.empty() || is_hurried() || !may_be_within(scored, reach) || is_good_enough) {
    const bool needs_verdict = design.empty() || !hooks_.plans_only;
    if (needs_verdict && !judge_.success.is_settled(scored)) judge(design, "searching", Depth::kThorough);
    return false;
  }
  const ScoredDesign polished = judge(race({design}, pace_.polish()), "polishing", Depth::kThorough);
  // However well its few samples went, the design before the polish is unlikely to be the better.
  if (ScoredDesign& best = state_.best.at(points(design)); best.design == scored.design) best = polished;
  return true;
}

/// Each moves points of little use elsewhere, but for a quarter that start afresh.
std::vector<Design> Selector::rivals(const Design& design) {
  const int count = points(design);
  const int wanted = pace_.contenders(4);
  const int moved = std::max(1, count / kManyPoints);
  const int moves = wanted - (wanted / 4);
  const int groups = std::min(moves, count / moved);
  const std::vector<int> ranking = rank(design);
  std::vector<Design> starts = editor_.fresh_starts(count, wanted / 4, pace_.samples(4));
  for (int group = 0; group < groups; ++group) {
    const int kept = (moves + group) / groups;
    const Design rest = design.without(
        {ranking.begin() + std::ptrdiff_t{group} * moved, ranking.begin() + std::ptrdiff_t{group} * moved + moved});
    std::ranges::copy(
        editor_.best_of(editor_.extensions(rest, moved, kept + 3, pace_.samples(4)), kept, pace_.samples(2)),
        std::back_inserter(starts));
  }
  return starts;
}

bool Selector::challenge(int count) {
  bool has_gained = false;
  for (int generation = 0; generation < kMostGenerations && count > 0 && !is_hurried(); ++generation) {
    const Design leader = state_.best.at(count).design;
    const auto is_ahead = [&](const Design& rival, double share) {
      const std::vector<double> losses = editor_.losses({rival, leader}, pace_.samples(12));
      return losses[0] <= share * losses[1];
    };
    report("trying other places", count);
    Design rival = race(rivals(leader), pace_.climb());
    if (!is_ahead(rival, kCloseLoss)) break;
    rival = race({rival}, pace_.polish());
    if (!is_ahead(rival, kGainingLoss)) break;
    has_gained = true;
    state_.best.at(count) = judge(rival, "polishing", Depth::kThorough);
    if (judge_.success.is_promising(state_.best.at(count))) break;
  }
  return has_gained;
}

std::vector<int> Selector::rank(const Design& design) {
  return editor_.rank_points(design, pace_.samples(points(design) < kManyPoints ? 3 : 1.5));
}

void Selector::accept(int count) {
  state_.promising.push_back(count);
  // Against a clock, a certificate in hand comes first.
  state_.phase = options_.time_limit ? Phase::kCertify : Phase::kShrink;
  if (hooks_.plans_only && count > 0) state_.phase = Phase::kDone;
}

void Selector::take_over(const Design& design) {
  start_stage(design);
  refine(design, kWorthAPolish);
  const int count = points(design);
  state_.inherited.reset();
  conclude_growth(count);
}

void Selector::grow() {
  Design design;
  if (!state_.grown.empty()) design = space_.retreat(state_.best.at(state_.grown.back()).design);
  start_stage(design);
  if (!state_.grown.empty()) {
    const int added =
        std::min(goal_.max_points - points(design), points(design) < kManyPoints ? 1 : points(design) / 4);
    report(safety_ ? "adding a run" : "placing a point", points(design) + added);
    const std::vector<Design> trials = editor_.extensions(design, added, pace_.designs(4), pace_.samples(3));
    if (trials.empty()) {
      stop_confined();
      return;
    }
    // Later stages move these points again, and shrinking gives each N that may do its real chance.
    const bool is_last_word = is_hurried() || points(design) + added >= goal_.max_points || (safety_ && design.empty());
    design = race(editor_.best_of(trials, pace_.designs(1), pace_.samples(is_last_word ? 3 : 2)),
                  is_last_word ? pace_.climb() : pace_.glance());
  }
  const int count = points(design);
  if (refine(design, kWorthAPolish) && count >= goal_.max_points && !judge_.success.is_promising(state_.best.at(count)))
    challenge(count);
  conclude_growth(count);
}

void Selector::conclude_growth(int count) {
  const auto will_do = [&] {
    const ScoredDesign& best = state_.best.at(count);
    return judge_.success.is_promising(best) || (hooks_.plans_only && count > 0 && is_within(best, 1));
  };
  if (will_do() && !hooks_.plans_only && !secure(count)) {
    stop_confined();
  } else if (will_do()) {
    accept(count);
  } else {
    record_failure(count);
  }
}

void Selector::record_failure(int count) {
  state_.grown.push_back(count);
  state_.phase = Phase::kGrow;
  const bool is_last = count >= goal_.max_points || source_.plan().gps.empty();
  // Each run is many measurements, and makes all later samples dearer.
  const std::size_t short_stall = safety_ ? 1 : kShortStall;
  if (source_.plan().gps.empty() || has_stopped_helping(short_stall)) {
    // Some plausible plants may be beyond any controller. A refit can rule those out, but no larger design can.
    const bool waits_for_refit = source_.sampling().plants.varies() && has_stopped_helping(safety_ ? 1 : kLongStall);
    state_.unreachable = waits_for_refit ? !ceiling(true).is_clearly_above(1 - target_.certifiable_failure())
                                         : ceiling(true).is_clearly_below(1 - goal_.delta);
  }
  state_.confined = safety_ && !state_.unreachable && is_confined();
  if (is_last || state_.unreachable || state_.confined) state_.phase = Phase::kDone;
}

bool Selector::has_stopped_helping(std::size_t stages) {
  if (state_.grown.size() <= stages) return false;
  const Tally& now = state_.best.at(state_.grown.back()).tally;
  const Tally& before = state_.best.at(state_.grown[state_.grown.size() - 1 - stages]).tally;
  const bool probability_stalled =
      now.probability() - before.probability() < 0.15 * (1 - goal_.delta - before.probability());
  // While no sample succeeds, only the loss shows progress.
  const Tally& best_case = ceiling().scored.tally;
  const bool at_ceiling = now.probability() > best_case.probability() - 0.05;
  return probability_stalled && (at_ceiling || before.loss() - now.loss() < 0.05 * (before.loss() - best_case.loss()));
}

const Ceiling& Selector::ceiling(bool sure) {
  if (!ceiling_) ceiling_ = estimate_ceiling(source_.sampling(), goal_.delta, kFirstCeilingSamples);
  if (!sure || ceiling_->is_clearly_below(1 - goal_.delta) || ceiling_->is_clearly_above(1 - goal_.delta)) {
    return *ceiling_;
  }
  if (!sure_ceiling_) {
    sure_ceiling_ = estimate_ceiling(source_.sampling(), goal_.delta,
                                     std::clamp<std::int64_t>(target_.max_samples / 4, kFirstCeilingSamples, 100'000));
  }
  return *sure_ceiling_;
}

void Selector::shrink() {
  Design larger;
  if (state_.certified) larger = state_.certified->design;
  if (!state_.promising.empty()) larger = state_.best.at(state_.promising.back()).design;
  state_.phase = state_.promising.empty() ? Phase::kDone : Phase::kCertify;
  if (points(larger) <= state_.fewest_to_try || is_hurried()) return;

  // After growing by several points at once, halve the gap to the last N that failed.
  int failed = state_.fewest_to_try - 1;
  for (const int count : state_.grown) {
    if (count < points(larger)) failed = std::max(failed, count);
  }
  const int count = std::min(points(larger) - 1, (failed + points(larger) + 1) / 2);
  report("trying fewer points", count);
  start_stage(larger);
  const bool has_room_to_spare = is_within(state_.best.at(points(larger)), kRoomToSpare);
  const std::vector<int> ranking = rank(larger);
  const int dropped = points(larger) - count;
  std::vector<Design> starts;
  if (state_.best.contains(count)) starts.push_back(state_.best.at(count).design);
  for (int first = 0; first < pace_.contenders(2) && first + dropped <= points(larger); ++first) {
    starts.push_back(larger.without({ranking.begin() + first, ranking.begin() + first + dropped}));
  }
  const double reach = kWorthRivals * std::sqrt(options_.effort);
  refine(race(starts, pace_.climb()), reach);
  const ScoredDesign& found = state_.best.at(count);
  // A larger design with room to spare suggests that a better place for one point is all that this one lacks.
  const double challenge_reach = has_room_to_spare ? std::max(reach, kWorthAPolish) : reach;
  if (!judge_.success.is_promising(found) && may_be_within(found, challenge_reach)) challenge(count);

  if (judge_.success.is_promising(state_.best.at(count))) {
    accept(count);
  } else {
    state_.fewest_to_try = count + 1;
    state_.phase = Phase::kShrink;
  }
}

void Selector::certify_smallest() {
  const int count = state_.promising.back();
  const ScoredDesign candidate = state_.best.at(count);
  report("certifying", count);
  const auto [verdict, safety] = judge_.certify(
      candidate, state_.attempts, [&](const Tally& tally) { report("certifying", count, tally.probability()); });
  if (safety && !safety->certified) {
    ++state_.attempts;
    raise_caution();
    fall_back(count);
    return;
  }
  ++state_.attempts;
  const ScoredDesign& scored = state_.best.at(count) = verdict.scored;
  if (verdict.certified) {
    state_.certified = scored;
    state_.certified_risk = verdict.risk;
    if (safety) {
      state_.certified_safety = safety->scored;
      state_.safety_risk = safety->risk;
    }
    state_.promising.clear();
    state_.dearer.clear();
    state_.phase = Phase::kShrink;
  } else if (is_priced()) {
    fall_back(count);
  } else if (count > 0 && !is_hurried() && std::ranges::count(state_.retried, count) == 0) {
    state_.promising.pop_back();
    state_.retried.push_back(count);
    state_.phase = Phase::kRetry;
  } else {
    state_.promising.pop_back();
    give_up_certificate(count);
  }
}

/// Another attempt needs a design that is better than the one that failed, and not only luckier.
void Selector::retry() {
  const int count = state_.retried.back();
  const Design failed = state_.best.at(count).design;
  report("trying again", count);
  start_stage(failed);
  const Design polished = race({failed}, pace_.polish());
  const std::vector<double> losses = editor_.losses({polished, failed}, pace_.samples(24));
  if (losses[0] <= kGainingLoss * losses[1]) {
    state_.best.at(count) = judge(polished, "polishing", Depth::kThorough);
  }
  const auto is_worth_attempt = [&] {
    return state_.best.at(count).design != failed && judge_.success.is_promising(state_.best.at(count));
  };
  if (is_worth_attempt() || (challenge(count) && is_worth_attempt())) {
    state_.promising.push_back(count);
    state_.phase = Phase::kCertify;
  } else {
    give_up_certificate(count);
  }
}

void Selector::give_up_certificate(int count) {
  state_.fewest_to_try = count + 1;
  if (!state_.promising.empty() || state_.certified) {
    state_.phase = Phase::kShrink;
  } else {
    record_failure(count);
  }
}

void Selector::grow_as_in_paper() {
  Design design;
  if (!state_.grown.empty()) design = state_.best.at(state_.grown.back()).design;
  start_stage(design);
  const Samples fixed = source_.fresh(kPaperSamples);
  if (!state_.grown.empty()) {
    const std::vector<Design> trials = editor_.extensions(design, 1, 4, kPaperSamples);
    if (trials.empty()) {
      stop_confined();
      return;
    }
    design = editor_.best_of(trials, 1, kPaperSamples)[0];
    design = climb_on(source_, space_, design, fixed, {30, kPaperSamples, 0.3, 0.03});
  }
  const int count = points(design);
  const Tally tally = source_.run_each({design}, fixed)[0];
  state_.best.insert_or_assign(count, ScoredDesign{design, tally, source_.is_low_rank(), source_.dependence()});
  report("searching", count, tally.probability());
  // In counts, so that rounding cannot pass 99 of 100 as above 0.99.
  if (static_cast<double>(tally.samples() - tally.successes()) < (goal_.delta * kPaperSamples) - 1e-9) {
    state_.promising = {count};
    state_.phase = Phase::kDone;
  } else {
    record_failure(count);
  }
}

std::vector<ScoredDesign> Selector::leave_each_out(const Design& design) {
  const int count = points(design);
  if (count == 0) return {};
  report(safety_ ? "weighing each run" : "weighing each point", count);
  start_stage(design);
  std::vector<Design> smaller;
  smaller.reserve(count);
  for (int index = 0; index < count; ++index) smaller.push_back(design.without({index}));
  const Samples common = source_.fresh(std::max<std::int64_t>(200, pace_.samples(std::min(8.0, 40.0 / count))));
  std::vector<ScoredDesign> outcomes;
  for (const Tally& tally : source_.run_each(smaller, common)) {
    outcomes.push_back({smaller[outcomes.size()], tally, source_.is_low_rank(), source_.dependence()});
  }
  return outcomes;
}

}  // namespace dsml::engine
