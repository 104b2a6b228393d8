#include "host/search/certificate.hpp"

#include <algorithm>
#include <optional>

#include "host/numeric/statistics.hpp"

namespace dsml::search {
namespace {

constexpr int kMaxLooks = 8;
constexpr double kLeastGrowth = 1.3;
/// Each attempt has its own 2^40 sample numbers.
constexpr unsigned kAttemptShift = 40;
constexpr double kMostPerAttempt = 1e12;
/// An attempt may draw this many times the samples that show one expected failure at the target,
constexpr double kFailuresPerAttempt = 200;
/// or as many as this many operations buy, up to a count.
constexpr double kAffordableCost = 3e11;
constexpr double kMostAffordable = 4e5;
constexpr double kFutilityRisk = 0.05;

double attempt_risk(double confidence, int attempt) { return (1 - confidence) / ((attempt + 1.0) * (attempt + 2.0)); }

std::vector<std::int64_t> place_looks(const Target& target, double risk, double expected_failure) {
  const double look_risk = risk / kMaxLooks;
  const double without_failures = std::ceil(std::log(look_risk) / std::log1p(-target.delta)) + 1;
  const double deviations =
      numeric::normal_threshold(look_risk) / std::max(target.delta - expected_failure, 1e-3 * target.delta);
  const double likely = deviations * deviations * target.delta * (1 - target.delta);
  const double last =
      std::min(kMostPerAttempt, std::max(static_cast<double>(target.max_samples), 4 * without_failures));
  const double first = std::min(last, std::max(without_failures, std::min(0.5 * likely, last / 8)));
  const double growth = std::max(kLeastGrowth, std::pow(last / first, 1.0 / (kMaxLooks - 1)));
  std::vector<std::int64_t> looks;
  for (int look = 0; look < kMaxLooks && (looks.empty() || static_cast<double>(looks.back()) < last); ++look) {
    looks.push_back(static_cast<std::int64_t>(std::ceil(std::min(last, first * std::pow(growth, look)))));
  }
  return looks;
}

}  // namespace

double Target::certifiable_failure() const {
  const double deviations = numeric::normal_threshold(attempt_risk(confidence, 0) / kMaxLooks);
  return std::max(delta / 2, delta - (deviations * std::sqrt(delta * (1 - delta) / static_cast<double>(max_samples))));
}

Target make_target(const DesignGoal& goal, double cost, double effort) {
  const double samples =
      effort * std::max(kFailuresPerAttempt / goal.delta, std::min(kAffordableCost / cost, kMostAffordable));
  return {goal.delta, goal.confidence, static_cast<std::int64_t>(std::clamp(samples, 100.0, kMostPerAttempt))};
}

Verdict certify(backend::Backend& backend, backend::Request request, const Target& target, int attempt,
                double expected_failure, const std::function<void(const backend::Tally&)>& on_look) {
  const double risk = attempt_risk(target.confidence, attempt);
  const std::vector<std::int64_t> looks = place_looks(target, risk, expected_failure);
  const std::uint64_t first =
      kernels::sample_number(kernels::Stream::kCertificate, static_cast<std::uint64_t>(attempt) << kAttemptShift);
  request.first = first;
  request.count = looks[0];
  Verdict verdict{false, backend.run(request), risk / static_cast<double>(looks.size())};
  backend::Tally& tally = verdict.tally;
  for (std::size_t look = 1;; ++look) {
    if (on_look) on_look(tally);
    verdict.certified = numeric::lower_bound(tally.successes(), tally.samples(), verdict.risk) > 1 - target.delta;
    const bool futile =
        numeric::upper_bound(tally.successes(), tally.samples(), kFutilityRisk) < 1 - target.certifiable_failure();
    if (verdict.certified || futile || look == looks.size()) return verdict;
    request.first = first + tally.samples();
    request.count = looks[look] - tally.samples();
    tally.add(backend.run(request));
  }
}

}  // namespace dsml::search
