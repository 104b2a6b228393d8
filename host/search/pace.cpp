#include "host/search/pace.hpp"

#include <algorithm>

namespace dsml::engine {
namespace {

/// A batch is as many samples as this many operations buy, within limits.
constexpr double kBatchCost = 1.3e8;
constexpr double kSmallestBatch = 32;
constexpr double kLargestBatch = 128;
constexpr double kLargestQuickBatch = 48;
constexpr double kMostDesigns = 64;
/// Steps along a gradient from many samples go astray less, so that fewer will do.
constexpr double kRoundsExponent = -0.4;
constexpr int kPolishRounds = 20;
/// A wider margin makes the certificate much cheaper, so a polish's batches grow until they cost this share of one.
constexpr double kPolishShare = 0.5;
/// In multiples of delta.
constexpr double kHopeless = 3;
constexpr double kGradientCost = 3;
constexpr double kLeastPolishGrowth = 3;
constexpr double kMostPolishGrowth = 6;

}  // namespace

Pace::Pace(const SampleSource& source, const Target& target, double effort, bool is_quick)
    : source_(source),
      target_(target),
      effort_(effort),
      largest_batch_(is_quick ? kLargestQuickBatch : kLargestBatch) {}

std::int64_t Pace::samples(double share) const {
  const double batch = std::clamp(kBatchCost / source_.cost(), kSmallestBatch, largest_batch_);
  return std::max<std::int64_t>(8, std::llround(share * batch * std::min(1.0, std::sqrt(effort_))));
}

int Pace::designs(double narrow) const {
  const double wanted = narrow * std::sqrt(source_.sampling().width);
  return static_cast<int>(std::lround(std::clamp(wanted, 1.0, kMostDesigns)));
}

int Pace::rounds(double narrow) const {
  return std::max(1, static_cast<int>(std::lround(narrow * std::pow(source_.sampling().width, kRoundsExponent))));
}

Ascent Pace::polish() const {
  const double rarity = std::clamp(std::sqrt(0.01 / target_.delta), 1.0, 10.0);
  const double affordable = kPolishShare * typical_certificate_cost(target_, source_.sampling()) /
                            (kPolishRounds * kGradientCost * source_.cost() * static_cast<double>(samples(rarity)));
  return {.rounds = rounds(kPolishRounds),
          .batch = samples(rarity),
          .first_step = 0.15,
          .last_step = 0.02,
          .batch_growth = std::clamp(affordable, kLeastPolishGrowth, kMostPolishGrowth),
          .hopeless_failure = kHopeless * target_.delta,
          .world_share = 1,
          .passes = 3};
}

}  // namespace dsml::engine
