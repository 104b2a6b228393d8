#include "host/search/screening.hpp"

#include "host/numeric/statistics.hpp"

namespace dsml::search {
namespace {

constexpr std::int64_t kFirstBatch = 128;
constexpr double kRejectRisk = 0.03;
constexpr double kAcceptRisk = 0.1;
/// At most this share of the samples that a certificate may take.
constexpr double kSampleShare = 0.2;
constexpr double kRoughFailures = 4;

}  // namespace

bool is_settled(const ScoredDesign& scored, const Target& target) {
  const Tally& tally = scored.tally;
  const double needed = 1 - target.certifiable_failure();
  return static_cast<double>(tally.samples()) >=
             std::max(kSampleShare * static_cast<double>(target.max_samples), 10 / target.delta) ||
         numeric::upper_bound(tally.successes(), tally.samples(), kRejectRisk) < needed ||
         numeric::lower_bound(tally.successes(), tally.samples(), kAcceptRisk) > needed;
}

ScoredDesign screen(SampleSource& source, const Locations& design, const Target& target, ScreeningDepth depth) {
  ScoredDesign scored{design, source.run(design, source.fresh(kFirstBatch)), source.is_low_rank()};
  const auto samples = [&] { return scored.tally.samples(); };
  while (!is_settled(scored, target) &&
         (depth == ScreeningDepth::kThorough || static_cast<double>(samples()) * target.delta < kRoughFailures)) {
    scored.tally.add(source.run(design, source.fresh(samples() / 2)));
  }
  return scored;
}

bool is_promising(const ScoredDesign& scored, const Target& target) {
  return failure_rate(scored) <= target.certifiable_failure() && is_settled(scored, target);
}

}  // namespace dsml::search
