#include "host/search/certificate.hpp"

#include <algorithm>
#include <numeric>

#include "host/numeric/statistics.hpp"

namespace dsml::search {
namespace {

/// Most runs make one attempt.
constexpr double kFirstAttemptShare = 0.8;
/// Each look adds at least this share of the samples so far, to keep the batches worth sharing out.
constexpr double kLeastGrowth = 0.04;
/// Each attempt has its own 2^40 sample numbers.
constexpr unsigned kAttemptShift = 40;
constexpr double kMostPerAttempt = 1e12;
/// An attempt may draw this many times the samples that show one expected failure at the target,
constexpr double kFailuresPerAttempt = 200;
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

/// The samples at which the evidence would suffice if none failed from now on, or `last`.
std::int64_t soonest_end(const Evidence& evidence, double delta, double risk, Trials trials, std::int64_t last) {
  std::int64_t too_few = trials.samples;
  while (last - too_few > 1) {
    const std::int64_t middle = std::midpoint(too_few, last);
    (evidence.against(delta, {trials.failures, middle}) > -std::log(risk) ? last : too_few) = middle;
  }
  return last;
}

}  // namespace

double Target::certifiable_failure() const {
  const double nats = kPriceOfDoubt - std::log(attempt_risk(confidence, 0));
  return std::max(delta / 2, delta - std::sqrt(2 * nats * delta * (1 - delta) / static_cast<double>(max_samples)));
}

Target make_target(const DesignGoal& goal, double cost, double effort) {
  const double samples =
      effort * std::max(kFailuresPerAttempt / goal.delta, std::min(kAffordableCost / cost, kMostAffordable));
  return {goal.delta, goal.confidence, static_cast<std::int64_t>(std::clamp(samples, 100.0, kMostPerAttempt))};
}

Verdict certify(backend::Backend& backend, backend::Case request, const Target& target, int attempt, Trials screening,
                const std::function<void(const backend::Tally&)>& on_look) {
  const double risk = attempt_risk(target.confidence, attempt);
  const Evidence evidence(target.delta, (target.delta - target.certifiable_failure()) / 2, screening);
  const auto most = static_cast<std::int64_t>(kMostPerAttempt);
  // However low the effort, a design that hardly ever fails must be able to pass.
  const std::int64_t last =
      std::clamp(4 * soonest_end(evidence, target.delta, risk, {}, most), std::min(target.max_samples, most), most);
  const std::uint64_t first =
      kernels::sample_number(kernels::Stream::kCertificate, static_cast<std::uint64_t>(attempt) << kAttemptShift);
  const auto draw_after = [&](Trials done) {
    const auto least = static_cast<std::int64_t>((1 + kLeastGrowth) * static_cast<double>(done.samples));
    request.first = first + done.samples;
    request.count = std::clamp(least, soonest_end(evidence, target.delta, risk, done, last), last) - done.samples;
    return backend.run({{request}})[0];
  };
  Verdict verdict{false, draw_after({}), 0};
  for (backend::Tally& tally = verdict.tally;; tally.add(draw_after(trials_of(tally)))) {
    if (on_look) on_look(tally);

    verdict.risk = numeric::risk_of_lower_bound(tally.successes(), tally.samples(),
                                                1 - evidence.highest_rate(trials_of(tally), risk));
    verdict.certified = numeric::lower_bound(tally.successes(), tally.samples(), verdict.risk) > 1 - target.delta;
    const double futility_risk = kFutilityRisk * static_cast<double>(tally.samples()) / static_cast<double>(last);
    const bool futile =
        numeric::upper_bound(tally.successes(), tally.samples(), futility_risk) < 1 - target.certifiable_failure();
    if (verdict.certified || futile || tally.samples() == last) return verdict;
  }
}

}  // namespace dsml::search
