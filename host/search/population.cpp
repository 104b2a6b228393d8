#include "host/search/population.hpp"

#include <algorithm>
#include <array>

namespace dsml::search {
namespace {

constexpr double kMomentum = 0.7;
constexpr double kSizeMemory = 0.9;
/// A design is ranked by its recent losses, since one round's samples are few.
constexpr double kLossMemory = 0.6;
/// The share of the rounds after which one design is left.
constexpr double kContestedShare = 0.75;
constexpr double kUnderWay = 0.4;
constexpr double kHopelessRisk = 0.05;

/// Momentum steps, normalised point by point so that a point of little weight still travels.
class Climber {
 public:
  Climber(const Plan& plan, const Region& region, const Locations& start, const Ascent& ascent)
      : plan_(&plan),
        region_(&region),
        ascent_(ascent),
        points_(split(start, plan.sizes.coordinate_count)),
        velocity_(start.size()),
        sizes_(points_.size()) {}

  /// Positions move freely between the candidates, and are scored at the nearest.
  [[nodiscard]] Locations design() const {
    std::vector<Point> snapped = points_;
    for (Point& point : snapped) point = region_->snap(point);
    return join(snapped);
  }

  void step(std::vector<double> gradient) {
    const double progress = static_cast<double>(steps_++) / std::max(1, ascent_.rounds - 1);
    const double length = ascent_.first_step * std::pow(ascent_.last_step / ascent_.first_step, progress);
    const int width = plan_->sizes.coordinate_count;
    for (int index = 0; index < std::ssize(points_); ++index) {
      Point& point = points_[index];
      double* slope = kernels::strided(gradient.data(), index, width);
      double* velocity = kernels::strided(velocity_.data(), index, width);
      double squared = 0;
      for (int axis = 0; axis < width; ++axis) {
        // Pressing against a bound must not shorten the steps along it.
        const Bounds bounds = region_->bounds()[axis];
        if (point[axis] == (slope[axis] > 0 ? bounds.low : bounds.high)) slope[axis] = 0;
        squared += slope[axis] * slope[axis];
        velocity[axis] = std::lerp(slope[axis], velocity[axis], kMomentum);
      }
      sizes_[index] = std::lerp(squared, sizes_[index], kSizeMemory);
      if (sizes_[index] == 0) continue;
      const double norm =
          std::sqrt(sizes_[index] / (1 - std::pow(kSizeMemory, steps_))) * (1 - std::pow(kMomentum, steps_));
      Point target = point;
      for (int axis = 0; axis < width; ++axis) {
        target[axis] -= length * plan_->coordinate_scales[axis] * velocity[axis] / norm;
      }
      point = region_->project(target, point);
    }
  }

 private:
  const Plan* plan_;
  const Region* region_;
  Ascent ascent_;
  std::vector<Point> points_;
  std::vector<double> velocity_;
  std::vector<double> sizes_;
  int steps_ = 0;
};

struct Member {
  Climber climber;
  double recent_loss = 0;
  std::array<numeric::Share, 2> last_rounds{};

  [[nodiscard]] bool clearly_fails_more_than(double rate) const {
    const auto [older, newer] = last_rounds;
    return numeric::upper_bound({older.successes + newer.successes, older.samples + newer.samples, newer.dependence},
                                kHopelessRisk) < 1 - rate;
  }
};

/// The same share drops out in every round.
std::size_t survivors(std::size_t starters, int rounds_done, int rounds) {
  const double left = 1 - (rounds_done / (kContestedShare * rounds));
  return static_cast<std::size_t>(std::ceil(std::pow(starters, std::max(0.0, left))));
}

}  // namespace

Locations race(SampleSource& source, const Region& region, const std::vector<Locations>& starts, const Ascent& ascent) {
  std::vector<Member> members;
  members.reserve(starts.size());
  for (const Locations& start : starts) members.push_back({{source.plan(), region, start, ascent}});
  for (int round = 1; round <= ascent.rounds; ++round) {
    std::vector<Locations> designs;
    designs.reserve(members.size());
    for (const Member& member : members) designs.push_back(member.climber.design());
    const double progress = (round - 1.0) / std::max(1, ascent.rounds - 1);
    const double batch = static_cast<double>(ascent.batch) * std::pow(ascent.batch_growth, progress);
    const std::vector<Tally> tallies = source.run_round(designs, std::llround(batch), true);
    for (std::size_t index = 0; index < members.size(); ++index) {
      Member& member = members[index];
      const Tally& tally = tallies[index];
      member.recent_loss = (kLossMemory * member.recent_loss) + tally.loss();
      member.last_rounds = {member.last_rounds[1], {tally.successes(), tally.samples(), source.dependence()}};
      member.climber.step(tally.gradient());
    }
    std::ranges::stable_sort(members, {}, &Member::recent_loss);
    while (members.size() > survivors(starts.size(), round, ascent.rounds)) members.pop_back();
    if (progress >= kUnderWay && members.front().clearly_fails_more_than(ascent.hopeless_failure)) break;
  }
  return members.front().climber.design();
}

Locations climb_on(SampleSource& source, const Region& region, const Locations& start, Samples samples,
                   const Ascent& ascent) {
  Climber climber(source.plan(), region, start, ascent);
  Locations best = start;
  std::pair<std::int64_t, double> best_score{-1, 0};
  for (int round = 0; round < ascent.rounds && best_score.first < samples.count; ++round) {
    const Locations design = region.tidy_all(climber.design());
    const Tally tally = source.run(design, samples, true);
    if (const std::pair score{tally.successes(), -tally.loss()}; score > best_score) {
      best_score = score;
      best = design;
    }
    climber.step(tally.gradient());
  }
  return best;
}

}  // namespace dsml::search
