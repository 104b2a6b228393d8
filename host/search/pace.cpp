#include "host/search/pace.hpp"

#include <algorithm>

namespace dsml::engine {
namespace {

/// A batch is as many samples as this many operations buy, within limits.
constexpr double kBatchCost = 1.3e8;
constexpr double kSmallestBatch = 32;
constexpr double kLargestBatch = 128;
constexpr double kLargestLightBatch = 48;
constexpr double kMostDesigns = 64;
/// A polish has the worlds in which this many fail at the target, if a pass costs at most this share of a certificate.
constexpr double kPolishedFailures = 30;
constexpr double kPassShare = 0.12;

}  // namespace

Pace::Pace(const SampleSource& source, const Target& target, double effort, bool is_light)
    : source_(source), target_(target), effort_(effort), is_light_(is_light) {}

std::int64_t Pace::samples(double share) const {
  const double batch =
      std::clamp(kBatchCost / source_.cost(), kSmallestBatch, is_light_ ? kLargestLightBatch : kLargestBatch);
  return std::max<std::int64_t>(8, std::llround(share * batch * std::min(1.0, std::sqrt(effort_))));
}

int Pace::designs(double narrow) const {
  const double wanted = narrow * std::sqrt(source_.sampling().width);
  return static_cast<int>(std::lround(std::clamp(wanted, 1.0, kMostDesigns)));
}

Descent Pace::widened(Descent descent) const {
  const std::int64_t free = source_.sampling().free_samples(source_.cost());
  descent.batch = std::max(descent.batch, free / designs(1));
  descent.worlds = std::max(descent.worlds, descent.batch);
  // Where the batch has all the worlds, a second round has little to add.
  if (descent.worlds == descent.batch) descent.rounds = 1;
  return descent;
}

Descent Pace::polish() const {
  const double rarity = std::clamp(std::sqrt(0.01 / target_.delta), 1.0, 10.0);
  const double affordable = kPassShare * typical_certificate_cost(target_, source_.sampling()) / source_.cost();
  const std::int64_t worlds = std::llround(std::min(kPolishedFailures / target_.delta, affordable));
  // Each step of a run's descent takes a difference along every parameter.
  return widened({is_light_ ? 6 : 12, samples(rarity), std::max(samples(4 * rarity), worlds), is_light_ ? 2 : 3});
}

}  // namespace dsml::engine
