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

bool is_settled(const Judged& judged, const Target& target) {
  const Tally& tally = judged.tally;
  const double needed = 1 - target.certifiable_failure();
  return static_cast<double>(tally.samples()) >=
             std::max(kSampleShare * static_cast<double>(target.max_samples), 10 / target.delta) ||
         numeric::upper_bound(tally.successes(), tally.samples(), kRejectRisk) < needed ||
         numeric::lower_bound(tally.successes(), tally.samples(), kAcceptRisk) > needed;
}

Judged screen(SampleSource& source, const Locations& design, const Target& target, Care care) {
  Judged judged{design, source.run(source.fresh(design, kFirstBatch)), source.is_low_rank()};
  const auto samples = [&] { return judged.tally.samples(); };
  while (!is_settled(judged, target) &&
         (care == Care::kThorough || static_cast<double>(samples()) * target.delta < kRoughFailures)) {
    judged.tally.add(source.run(source.fresh(design, samples() / 2)));
  }
  return judged;
}

bool is_promising(const Judged& judged, const Target& target) {
  return failure_rate(judged) <= target.certifiable_failure() && is_settled(judged, target);
}

}  // namespace dsml::search
