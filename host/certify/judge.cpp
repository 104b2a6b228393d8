#include "host/certify/judge.hpp"

#include <fmt/format.h>

#include "host/certify/reported_samples.hpp"

namespace dsml::engine {
namespace {

constexpr double kRejectRisk = 0.03;
constexpr double kAcceptRisk = 0.1;
/// At most this share of the samples that a certificate may take.
constexpr double kSampleShare = 0.2;
constexpr double kRoughFailures = 4;
/// Of the failures under plausible kernels, since tables smooth the roughest of those.
constexpr double kShareThatTablesSee = 0.8;
/// A descent pushes each run to its own share of the risk, so several together would come to the very edge.
constexpr double kShareOfRisk = 0.7;
/// Large requests go in parts, so that progress can be shown.
constexpr double kCostPerPart = 2e10;

DesignGoal with_risk_as_delta(DesignGoal goal) {
  goal.delta = goal.risk.value_or(goal.delta);
  return goal;
}

}  // namespace

Assessment assess(const Sampling& sampling, const Design& design, std::int64_t samples,
                  const std::function<void(const Progress&)>& progress) {
  ReportedSamples drawn(sampling, design, kernels::Stream::kEvaluation);
  // The same on every rank, whatever threads and devices each has.
  const double per_part = std::max(1024.0, kCostPerPart / sampling.reported_cost(design.sizes()));
  const std::int64_t part = std::max(samples / 20, static_cast<std::int64_t>(per_part) * sampling.ranks) /
                            sampling.group_size() * sampling.group_size();
  for (std::int64_t done = 0; done < samples;) {
    drawn.extend_to(done = std::min(samples, done + part));
    if (progress)
      progress({fmt::format("{} of {} samples", done, samples), design.size(),
                drawn.scored(Question::kSuccess).tally.probability()});
  }
  return {{false, drawn.with_margins(Question::kSuccess)}, Verdict{false, drawn.with_margins(Question::kSafety)}};
}

double Screen::promising_failure() const {
  return target.certifiable_failure() * (is_smoothed() ? kShareThatTablesSee : 1);
}

double Screen::promising_failure_after(const ScoredDesign& refuted) {
  if (!is_smoothed()) return promising_failure();
  const double unseen = refuted.failure_rate() - score(refuted.design).failure_rate();
  return std::min(promising_failure(), target.certifiable_failure() - unseen);
}

bool Screen::is_settled(const ScoredDesign& scored) const {
  const double needed = 1 - promising_failure();
  return scored.is_final ||
         static_cast<double>(scored.tally.samples()) / scored.dependence >=
             std::max(kSampleShare * static_cast<double>(target.max_samples), 10 / target.delta) ||
         numeric::upper_bound(scored.share(), kRejectRisk) < needed ||
         numeric::lower_bound(scored.share(), kAcceptRisk) > needed;
}

ScoredDesign Screen::score(const Design& design, Depth depth) {
  ScoredDesign scored = source.screen(design, 0);
  const auto samples = [&] { return scored.tally.samples(); };
  while (!is_settled(scored) &&
         (depth == Depth::kThorough || static_cast<double>(samples()) * target.delta < kRoughFailures)) {
    ScoredDesign more = source.screen(design, samples());
    more.tally.add(scored.tally);
    scored = std::move(more);
  }
  return scored;
}

bool Screen::is_promising(const ScoredDesign& scored) const {
  return scored.failure_rate() <= promising_failure() && is_settled(scored);
}

Judge::Judge(const Sampling& sampling, const DesignGoal& goal, double effort, std::uint64_t& next_sample)
    : success(sampling, goal, effort, next_sample),
      safety(sampling.of_safety(), with_risk_as_delta(goal), effort, next_sample) {}

bool Judge::looks_safe(const Design& design, const std::function<void()>& on_start) {
  if (design.sizes().runs == 0) return true;
  on_start();
  const ScoredDesign scored = safety.score(design);
  return safety.is_promising(scored) &&
         (design.size() == 1 || scored.failure_rate() <= kShareOfRisk * safety.target.delta);
}

Assessment Judge::certify(const ScoredDesign& screened, int attempt, const std::function<void(const Tally&)>& on_look) {
  const Design& design = screened.design;
  Assessment found{{false, screened}};
  if (design.sizes().runs > 0) {
    found.safety = engine::certify(safety.source.sampling(), design, safety.target, attempt,
                                   safety.score(design, Depth::kRough).share());
  }
  if (!found.is_unsafe())
    found.success = engine::certify(success.source.sampling(), design, success.target, attempt, screened.share(),
                                    on_look, &screened.tally);
  return found;
}

}  // namespace dsml::engine
