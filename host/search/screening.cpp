#include "host/search/screening.hpp"

#include "host/numeric/statistics.hpp"

namespace dsml::search {
namespace {

constexpr std::int64_t kFirstBatch = 128;
constexpr double kRejectRisk = 0.03;
constexpr double kAcceptRisk = 0.1;
/// At most this share of the samples that a certificate may take.
constexpr double kSampleShare = 0.3;

}  // namespace

Judged screen(SampleSource& source, const Locations& design, const Target& target) {
  const double needed = 1 - target.certifiable_failure();
  const auto most = static_cast<std::int64_t>(std::max(kSampleShare * static_cast<double>(target.max_samples), 10 / target.delta));
  Judged judged{design, source.run(source.fresh(design, kFirstBatch)), source.is_low_rank()};
  Tally& tally = judged.tally;
  while (tally.samples() < most && numeric::upper_bound(tally.successes(), tally.samples(), kRejectRisk) > needed &&
         numeric::lower_bound(tally.successes(), tally.samples(), kAcceptRisk) < needed) {
    tally.add(source.run(source.fresh(design, std::min(tally.samples() / 2, most - tally.samples()))));
  }
  return judged;
}

bool is_promising(const Judged& judged, const Target& target) { return failure_rate(judged) <= target.certifiable_failure(); }

double cautious_failure(const Judged& judged) { return 1 - numeric::lower_bound(judged.tally.successes(), judged.tally.samples(), 0.4); }

}  // namespace dsml::search
