#include "host/certify/certificate.hpp"

#include <algorithm>
#include <numeric>

#include "host/certify/reported_samples.hpp"
#include "host/sampling/overstatement.hpp"

namespace dsml::engine {
namespace {

/// Most runs make one attempt.
constexpr double kFirstAttemptShare = 0.8;
/// Each look adds at least this share of the samples so far, to keep the batches worth sharing out.
constexpr double kLeastGrowth = 0.04;
/// Unlike points, runs are a good part of what a sample costs.
constexpr int kTypicalRuns = 3;
constexpr double kMostPerAttempt = 1e12;
/// An attempt may draw this many times the samples that show one expected failure at the target,
constexpr double kFailuresPerAttempt = 200;
/// or fewer where each few of them need a new kernel,
constexpr double kGroupedFailuresPerAttempt = 100;
/// and for a delta below the first fewer in proportion, down to the second, so that the time grows gently,
constexpr double kSmallDelta = 0.01;
constexpr double kFewestFailuresPerAttempt = 50;
/// or as many as this many operations buy, up to a count.
constexpr double kAffordableCost = 3e11;
constexpr double kMostAffordable = 4e5;
/// At the last look. It is less at earlier ones, so that a few early failures do not end an attempt.
constexpr double kFutilityRisk = 0.1;
/// What the Evidence typically lacks, in nats, for not knowing the true rate.
constexpr double kPriceOfDoubt = 0.5;

double attempt_risk(double confidence, int attempt) {
  return (1 - confidence) *
         (attempt == 0 ? kFirstAttemptShare : (1 - kFirstAttemptShare) / (attempt * (attempt + 1.0)));
}

/// The samples, in whole groups, at which the evidence would suffice if none failed from now on, or `last`.
std::int64_t soonest_end(const Evidence& evidence, double delta, double risk, Trials trials, std::int64_t last) {
  std::int64_t too_few = trials.samples / trials.group_size;
  std::int64_t enough = last / trials.group_size;
  while (enough - too_few > 1) {
    const std::int64_t middle = std::midpoint(too_few, enough);
    trials.samples = middle * trials.group_size;
    (evidence.against(delta, trials) > -std::log(risk) ? enough : too_few) = middle;
  }
  return enough * trials.group_size;
}

/// Of as many samples as are worth one independent one.
double independent_cost(const Sampling& sampling) {
  return typical_dependence(sampling.group_size()) * sampling.reported_cost({.runs = kTypicalRuns});
}

}  // namespace

double Target::certifiable_failure() const {
  const double nats = kPriceOfDoubt - std::log(attempt_risk(confidence, 0));
  return std::max(delta / 2, delta - std::sqrt(2 * nats * delta * (1 - delta) / static_cast<double>(max_samples)));
}

Target make_target(const DesignGoal& goal, const Sampling& sampling, double effort) {
  const double usual = !sampling.plants.varies() ? kFailuresPerAttempt : kGroupedFailuresPerAttempt;
  const double failures = std::clamp(usual * goal.delta / kSmallDelta, kFewestFailuresPerAttempt, usual);
  const double samples =
      effort * std::max(failures / goal.delta, std::min(kAffordableCost / independent_cost(sampling), kMostAffordable));
  return {sampling.choice == Sampler::kLowRank ? safe_failure(goal.delta) : goal.delta, goal.confidence,
          static_cast<std::int64_t>(std::clamp(samples, 100.0, kMostPerAttempt))};
}

double typical_certificate_cost(const Target& target, const Sampling& sampling) {
  const double nats_per_sample = target.delta * (1 - std::numbers::ln2) / 2;
  return (kPriceOfDoubt - std::log(attempt_risk(target.confidence, 0))) / nats_per_sample * independent_cost(sampling);
}

Verdict certify(const Sampling& sampling, const Design& design, const Target& target, int attempt,
                numeric::Share screening, const std::function<void(const Tally&)>& on_look, const Tally* by_task) {
  const double risk = attempt_risk(target.confidence, attempt);
  ReportedSamples samples(sampling, design, kernels::Stream::kCertificate, attempt);
  if (by_task != nullptr) samples.concentrate(*by_task, target.delta);
  const int size = samples.group_size();
  const auto in_groups = [size](double count) { return static_cast<std::int64_t>(count / size) * size; };
  const auto independent = [&](std::int64_t count) {
    return std::llround(static_cast<double>(count) / screening.dependence);
  };
  const Evidence evidence(target.delta, (target.delta - target.certifiable_failure()) / 2,
                          {independent(screening.samples - screening.successes), independent(screening.samples)},
                          typical_dependence(sampling.group_size()) / size);
  const std::int64_t most = in_groups(kMostPerAttempt);
  const std::int64_t allowed = in_groups(typical_dependence(size) * static_cast<double>(target.max_samples));
  // However low the effort, a design that hardly ever fails must be able to pass.
  const std::int64_t planned = std::clamp(4 * soonest_end(evidence, target.delta, risk, {.group_size = size}, most),
                                          std::min(allowed, most), most);

  // Going on spends no more risk, so an attempt that is nearly there by then may take as many again.
  const double nearly_there = target.delta - ((target.delta - target.certifiable_failure()) / std::numbers::sqrt2);
  std::int64_t last = planned;

  const Trials& trials = samples.trials();
  const auto free_samples = static_cast<double>(sampling.free_samples(sampling.sample_cost({})));
  while (true) {
    const auto done = static_cast<double>(trials.samples);
    const std::int64_t least = in_groups(done + std::max(kLeastGrowth * done, free_samples));
    samples.extend_to(std::clamp(least, soonest_end(evidence, target.delta, risk, trials, last), last));
    const ScoredDesign scored = samples.scored(sampling.question);
    if (on_look) on_look(scored.tally);

    const numeric::Share share = trials.share();
    const double level = numeric::risk_of_lower_bound(share, 1 - evidence.highest_rate(trials, risk));
    const bool certified = numeric::lower_bound(share, level) > 1 - target.delta;
    const double futility_risk = kFutilityRisk * static_cast<double>(trials.samples) / static_cast<double>(last);
    const bool futile = numeric::upper_bound(share, futility_risk) < 1 - target.certifiable_failure();
    if (trials.samples == planned && scored.failure_rate() <= nearly_there) last = std::min(2 * planned, most);
    if (certified) return {true, samples.with_margins(sampling.question), level};
    if (futile || trials.samples == last) return {false, scored, level};
  }
}

}  // namespace dsml::engine
