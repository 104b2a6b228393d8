#include "host/search/selector.hpp"

#include <algorithm>

namespace dsml::search {
namespace {

/// A batch is as many samples as this many operations buy, within limits.
constexpr double kBatchCost = 1.3e8;
constexpr double kSmallestBatch = 32;
constexpr double kLargestBatch = 128;
constexpr double kLargestPlanningBatch = 48;
/// Failure rates in multiples of delta: below the first, more work on the same N can pay; below the
/// second, none is needed.
constexpr double kWithinReach = 2;
constexpr double kComfortable = 0.25;
/// Relocations in a row that may fail.
constexpr double kPatience = 3;
/// From here on, N grows by a quarter at a time.
constexpr int kManyPoints = 8;
/// Stages over which progress is judged.
constexpr std::size_t kShortStall = 2;
constexpr std::size_t kLongStall = 4;
constexpr std::int64_t kFirstCeilingSamples = 256;

}  // namespace

Selector::Selector(const Sampling& sampling, const Region& region, const DesignGoal& goal, const Options& options,
                   SearchState& state, SelectorHooks hooks)
    : goal_(goal),
      options_(options),
      state_(state),
      hooks_(std::move(hooks)),
      source_(sampling, goal.delta, state.next_sample),
      editor_(source_, region, {options.seed, 0}),
      target_(make_target(goal, sampling, options.effort)) {}

void Selector::run() {
  while (state_.phase != Phase::kDone) {
    if (state_.inherited) {
      take_over(*state_.inherited);
    } else if (options_.stop == StopRule::kPaper) {
      grow_as_in_paper();
    } else if (state_.phase == Phase::kGrow) {
      grow();
    } else if (state_.phase == Phase::kShrink) {
      shrink();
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
void Selector::start_stage(const Locations& design) {
  editor_.random() = {options_.seed, static_cast<std::uint64_t>(state_.stage)};
  // A failed certificate shows that the search's kernels were too kind.
  source_.focus(design, state_.attempts - (state_.certified ? 1 : 0));
}

std::int64_t Selector::samples(double share) const {
  const double batch = std::clamp(kBatchCost / source_.cost(), kSmallestBatch,
                                  hooks_.plans_only ? kLargestPlanningBatch : kLargestBatch);
  return std::max<std::int64_t>(8, std::llround(share * batch * std::sqrt(options_.effort)));
}

Ascent Selector::quick_ascent() const { return {12, samples(1), 0.3, 0.08}; }

bool Selector::is_within(const ScoredDesign& scored, double factor) const {
  return failure_rate(scored) <= factor * goal_.delta;
}

bool Selector::may_be_within(const ScoredDesign& scored, double factor) const {
  return 1 - numeric::upper_bound(scored.share(), 0.15) <= factor * goal_.delta;
}

ScoredDesign Selector::judge(const Locations& design, const char* activity, ScreeningDepth depth) {
  ScoredDesign scored = screen(source_, editor_.tidy(design), target_, depth);
  // A rough estimate can be lucky, so it must not keep out a careful one.
  const auto [entry, added] = state_.best.try_emplace(points(design), scored);
  if (!added && (is_better(scored, entry->second) ||
                 (depth == ScreeningDepth::kThorough && !is_settled(entry->second, target_)))) {
    entry->second = scored;
  }
  report(activity, points(design), scored.tally.probability());
  return scored;
}

/// The last few failures are rare, so this takes larger batches and shorter steps.
Locations Selector::polish(const Locations& design) {
  const double rarity = std::clamp(std::sqrt(0.01 / goal_.delta), 1.0, 10.0);
  return editor_.ascend(design, {16, samples(2 * rarity), 0.1, 0.025});
}

/// A try for a better local optimum: moves points of little use elsewhere, or starts afresh.
Locations Selector::relocate(const Locations& design, const std::vector<int>& ranking, int attempt) {
  const int count = points(design);
  report("trying other places", count);
  if (attempt % 4 == 2) {
    return editor_.ascend(editor_.ascend(editor_.restart(count, samples(4)), quick_ascent()), quick_ascent());
  }
  const int moved = std::max(1, count / kManyPoints);
  const int skipped = std::min(count - moved, ((attempt - (attempt + 1) / 4) * moved) % count);
  return editor_.ascend(
      editor_.add_points(editor_.without(design, std::span(ranking).subspan(skipped, moved)), moved, samples(4)),
      quick_ascent());
}

/// Works on a design for as long as there is a fair chance of getting it over the target.
void Selector::improve(Locations design, bool is_last_chance) {
  const double reach = kWithinReach * std::sqrt(options_.effort) * (is_last_chance ? 2 : 1);
  ScoredDesign scored = judge(design, "searching", ScreeningDepth::kRough);
  // Beside an exact certificate, a low-rank polish costs too little to skip on a rough estimate.
  const bool is_good_enough = is_within(scored, kComfortable) && !source_.is_low_rank();
  if (design.empty() || is_hurried() || !may_be_within(scored, reach) || is_good_enough) {
    const bool needs_verdict = design.empty() || !hooks_.plans_only;
    if (needs_verdict && !is_settled(scored, target_)) judge(design, "searching", ScreeningDepth::kThorough);
    return;
  }
  // Worth it for a design that passes too: a wider margin makes the certificate much cheaper.
  design = polish(design);
  scored = judge(design, "polishing", ScreeningDepth::kThorough);
  std::vector<int> ranking;
  const auto patience = static_cast<int>(std::ceil(kPatience * std::sqrt(options_.effort)));
  for (int misses = 0, moves = 0; misses < patience && moves < 2 * patience; ++moves) {
    if (is_promising(state_.best.at(points(design)), target_) || !may_be_within(scored, reach) || is_hurried()) return;
    if (ranking.empty()) ranking = rank(design);
    const Locations trial = relocate(design, ranking, misses++);
    // The trial is not polished yet, so it may be a little behind and still be the better start.
    if (!editor_.is_no_worse(trial, design, samples(12))) continue;
    const Locations polished = polish(trial);
    if (editor_.best_of({design, polished}, samples(12)) == design) continue;
    design = polished;
    scored = judge(design, "polishing", ScreeningDepth::kThorough);
    ranking.clear();
    misses = 0;
  }
}

std::vector<int> Selector::rank(const Locations& design) {
  return editor_.rank_points(design, samples(points(design) < kManyPoints ? 3 : 1.5));
}

void Selector::accept(int count) {
  state_.promising.push_back(count);
  // Against a clock, a certificate in hand comes first.
  state_.phase = options_.time_limit ? Phase::kCertify : Phase::kShrink;
  if (hooks_.plans_only && count > 0) state_.phase = Phase::kDone;
}

void Selector::take_over(const Locations& design) {
  start_stage(design);
  improve(design, false);
  const int count = points(design);
  state_.inherited.reset();
  conclude_growth(count);
}

void Selector::grow() {
  Locations design;
  if (!state_.grown.empty()) design = state_.best.at(state_.grown.back()).design;
  start_stage(design);
  if (!state_.grown.empty()) {
    const int added =
        std::min(goal_.max_points - points(design), points(design) < kManyPoints ? 1 : points(design) / 4);
    report("placing a point", points(design) + added);
    design = editor_.add_points(design, added, samples(3));
    const Locations moved = editor_.ascend(design, quick_ascent());
    design = editor_.best_of({moved, design}, samples(2));
  }
  const int count = points(design);
  improve(design, count >= goal_.max_points);
  conclude_growth(count);
}

void Selector::conclude_growth(int count) {
  const ScoredDesign& best = state_.best.at(count);
  if (is_promising(best, target_) || (hooks_.plans_only && count > 0 && is_within(best, 1))) {
    accept(count);
  } else {
    record_failure(count);
  }
}

void Selector::record_failure(int count) {
  state_.grown.push_back(count);
  state_.phase = Phase::kGrow;
  const bool is_last = count >= goal_.max_points || source_.plan().gps.empty();
  if (source_.plan().gps.empty() || has_stopped_helping(kShortStall)) {
    // Some plausible plants may be beyond any controller. A refit can rule those out, but no larger design can.
    const bool waits_for_refit = source_.sampling().kernels != nullptr && has_stopped_helping(kLongStall);
    state_.unreachable = waits_for_refit ? !ceiling(true).is_clearly_above(1 - target_.certifiable_failure())
                                         : ceiling(true).is_clearly_below(1 - goal_.delta);
  }
  if (is_last || state_.unreachable) state_.phase = Phase::kDone;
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
  Locations larger;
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
  const std::vector<int> ranking = rank(larger);
  const Locations pruned =
      editor_.ascend(editor_.without(larger, std::span(ranking).first(points(larger) - count)), quick_ascent());
  // Growing has already done what it could with the design it had at this N.
  if (!state_.best.contains(count) || editor_.best_of({state_.best.at(count).design, pruned}, samples(8)) == pruned) {
    improve(pruned, false);
  }

  if (is_promising(state_.best.at(count), target_)) {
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
  const Verdict verdict = certify(source_.sampling(), candidate.design, target_, state_.attempts, candidate.share(),
                                  [&](const Tally& tally) { report("certifying", count, tally.probability()); });
  ++state_.attempts;
  state_.promising.pop_back();
  const ScoredDesign& scored = state_.best.at(count) = verdict.scored;
  if (verdict.certified) {
    state_.certified = scored;
    state_.certified_risk = verdict.risk;
    state_.promising.clear();
    state_.phase = Phase::kShrink;
    return;
  }
  state_.fewest_to_try = count + 1;
  if (!state_.promising.empty() || state_.certified) {
    state_.phase = Phase::kShrink;
  } else {
    record_failure(count);
  }
}

void Selector::grow_as_in_paper() {
  Locations design;
  if (!state_.grown.empty()) design = state_.best.at(state_.grown.back()).design;
  start_stage(design);
  const Samples fixed = source_.fresh(kPaperSamples);
  if (!state_.grown.empty()) {
    design = editor_.ascend_on(editor_.add_points(design, 1, kPaperSamples), fixed, {30, kPaperSamples, 0.3, 0.03});
  }
  const int count = points(design);
  const Tally tally = source_.run(design, fixed);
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

std::vector<ScoredDesign> Selector::leave_each_out(const Locations& design) {
  const int count = points(design);
  if (count == 0) return {};
  report("weighing each point", count);
  start_stage(design);
  std::vector<Locations> smaller;
  smaller.reserve(count);
  for (int index = 0; index < count; ++index) smaller.push_back(editor_.without(design, {&index, 1}));
  const Samples common = source_.fresh(std::max<std::int64_t>(200, samples(std::min(16.0, 80.0 / count))));
  std::vector<ScoredDesign> outcomes;
  for (const Tally& tally : source_.run_each(smaller, common)) {
    outcomes.push_back({smaller[outcomes.size()], tally, source_.is_low_rank(), source_.dependence()});
  }
  return outcomes;
}

}  // namespace dsml::search
