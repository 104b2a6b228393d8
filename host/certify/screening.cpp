#include "host/certify/screening.hpp"

#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

constexpr std::int64_t kFirstBatch = 128;
constexpr double kRejectRisk = 0.03;
constexpr double kAcceptRisk = 0.1;
/// At most this share of the samples that a certificate may take.
constexpr double kSampleShare = 0.2;
constexpr double kRoughFailures = 4;

}  // namespace

bool is_settled(const ScoredDesign& scored, const Target& target) {
  const double needed = 1 - target.certifiable_failure();
  return static_cast<double>(scored.tally.samples()) / scored.dependence >=
             std::max(kSampleShare * static_cast<double>(target.max_samples), 10 / target.delta) ||
         numeric::upper_bound(scored.share(), kRejectRisk) < needed ||
         numeric::lower_bound(scored.share(), kAcceptRisk) > needed;
}

ScoredDesign screen(SampleSource& source, const Locations& design, const Target& target, ScreeningDepth depth) {
  ScoredDesign scored{design, source.run_round({design}, kFirstBatch)[0], source.is_low_rank(), source.dependence()};
  const auto samples = [&] { return scored.tally.samples(); };
  while (!is_settled(scored, target) &&
         (depth == ScreeningDepth::kThorough || static_cast<double>(samples()) * target.delta < kRoughFailures)) {
    scored.tally.add(source.run_round({design}, samples() / 2)[0]);
  }
  return scored;
}

bool is_promising(const ScoredDesign& scored, const Target& target) {
  return failure_rate(scored) <= target.certifiable_failure() && is_settled(scored, target);
}

}  // namespace dsml::engine
