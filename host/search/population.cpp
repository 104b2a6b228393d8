#include "host/search/population.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "host/search/slopes.hpp"

namespace dsml::engine {
namespace {

constexpr double kMomentum = 0.7;
constexpr double kSizeMemory = 0.9;
/// A design is ranked by its recent losses, since one round's samples are few.
constexpr double kLossMemory = 0.6;
/// The share of the rounds after which one design is left.
constexpr double kContestedShare = 0.75;
constexpr double kUnderWay = 0.4;
constexpr double kHopelessRisk = 0.05;

/// The share of a step over which differences are taken, and the least.
constexpr double kProbeShare = 0.5;
constexpr double kLeastProbe = 0.04;
/// A design that costs this share of its budget is held back by it.
constexpr double kBindingShare = 0.97;

double step_length(const Ascent& ascent, int step) {
  const double progress = static_cast<double>(step) / std::max(1, ascent.rounds - 1);
  return ascent.first_step * std::pow(ascent.last_step / ascent.first_step, progress);
}

double probe_length(const Ascent& ascent, int step) {
  return std::max(kLeastProbe, kProbeShare * step_length(ascent, step));
}

/// Momentum steps, normalised item by item so that one of little weight still travels.
class Climber {
 public:
  Climber(const Plan& plan, const DesignSpace& space, const Locations& start, const Ascent& ascent)
      : width_(plan.item_width),
        space_(&space),
        ascent_(ascent),
        items_(split(start, width_)),
        design_(space.snap(start)),
        velocity_(start.size()),
        sizes_(items_.size()) {}

  /// Positions move freely between the candidates, and are scored at the nearest that the budget allows.
  [[nodiscard]] const Locations& design() const { return design_; }

  void step(std::vector<double> gradient) {
    const double length = step_length(ascent_, steps_++);
    const std::vector<Point> before = items_;
    keep_along_budget(gradient);
    for (int index = 0; index < std::ssize(items_); ++index) {
      move(index, kernels::strided(gradient.data(), index, width_), length);
    }
    const std::optional<Locations> affordable = space_->squeeze(join(items_), ascent_.budget);
    items_ = affordable ? split(*affordable, width_) : before;
    Locations snapped = space_->snap(join(items_));
    if (space_->pricing().total(snapped) <= ascent_.budget) design_ = std::move(snapped);
  }

 private:
  /// Takes out the part of the descent that only spends more, so that items trade cost with one another.
  void keep_along_budget(std::vector<double>& gradient) const {
    if (space_->pricing().total(join(items_)) < kBindingShare * ascent_.budget) return;
    std::vector<double> dearer;
    for (const Point& item : items_) {
      const std::vector<double> slopes = space_->pricing().slopes(item);
      for (int axis = 0; axis < width_; ++axis) dearer.push_back(slopes[axis] * space_->scale(item, axis));
    }
    const double along = std::inner_product(dearer.begin(), dearer.end(), gradient.begin(), 0.0);
    const double squared = std::inner_product(dearer.begin(), dearer.end(), dearer.begin(), 0.0);
    for (std::size_t slot = 0; along < 0 && slot < gradient.size(); ++slot)
      gradient[slot] -= along / squared * dearer[slot];
  }

  void move(int index, double* slope, double length) {
    Point& item = items_[index];
    double* velocity = kernels::strided(velocity_.data(), index, width_);
    double squared = 0;
    for (int axis = 0; axis < width_; ++axis) {
      // Pressing against a bound must not shorten the steps along it.
      const Bounds bounds = space_->bounds(item, axis);
      if (item[axis] == (slope[axis] > 0 ? bounds.low : bounds.high)) slope[axis] = 0;
      squared += slope[axis] * slope[axis];
      velocity[axis] = std::lerp(slope[axis], velocity[axis], kMomentum);
    }
    sizes_[index] = std::lerp(squared, sizes_[index], kSizeMemory);
    if (sizes_[index] == 0) return;
    const double norm =
        std::sqrt(sizes_[index] / (1 - std::pow(kSizeMemory, steps_))) * (1 - std::pow(kMomentum, steps_));
    Point target = item;
    for (int axis = 0; axis < width_; ++axis)
      target[axis] -= length * space_->scale(item, axis) * velocity[axis] / norm;
    item = space_->project(target, item);
  }

  int width_;
  const DesignSpace* space_;
  Ascent ascent_;
  std::vector<Point> items_;
  Locations design_;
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

Locations race(SampleSource& source, const DesignSpace& space, const std::vector<Locations>& starts,
               const Ascent& ascent) {
  std::vector<Member> members;
  members.reserve(starts.size());
  for (const Locations& start : starts) members.push_back({{source.plan(), space, start, ascent}});
  for (int round = 1; round <= ascent.rounds; ++round) {
    std::vector<Locations> designs;
    designs.reserve(members.size());
    for (const Member& member : members) designs.push_back(member.climber.design());
    const double progress = (round - 1.0) / std::max(1, ascent.rounds - 1);
    const double batch = static_cast<double>(ascent.batch) * std::pow(ascent.batch_growth, progress);
    const Runner run = [&](const std::vector<Locations>& all, bool gradient) {
      return source.run_round(all, std::llround(batch), gradient);
    };
    const std::vector<Slope> slopes =
        find_slopes(source.plan(), space, designs, run, probe_length(ascent, round - 1), round);
    for (std::size_t index = 0; index < members.size(); ++index) {
      Member& member = members[index];
      const Tally& tally = slopes[index].tally;
      member.recent_loss = (kLossMemory * member.recent_loss) + tally.loss();
      member.last_rounds = {member.last_rounds[1], {tally.successes(), tally.samples(), source.dependence()}};
      member.climber.step(slopes[index].gradient);
    }
    std::ranges::stable_sort(members, {}, &Member::recent_loss);
    while (members.size() > survivors(starts.size(), round, ascent.rounds)) members.pop_back();
    if (progress >= kUnderWay && members.front().clearly_fails_more_than(ascent.hopeless_failure)) break;
  }
  return members.front().climber.design();
}

Locations climb_on(SampleSource& source, const DesignSpace& space, const Locations& start, Samples samples,
                   const Ascent& ascent) {
  Climber climber(source.plan(), space, start, ascent);
  const Runner run = [&](const std::vector<Locations>& all, bool gradient) {
    return source.run_each(all, samples, gradient);
  };
  Locations best = start;
  std::pair<std::int64_t, double> best_score{-1, 0};
  for (int round = 0; round < ascent.rounds && best_score.first < samples.count; ++round) {
    const Locations design = space.tidy_all(climber.design());
    const auto [tally, gradient] =
        find_slopes(source.plan(), space, {design}, run, probe_length(ascent, round), round)[0];
    if (const std::pair score{tally.successes(), -tally.loss()}; score > best_score) {
      best_score = score;
      best = design;
    }
    climber.step(gradient);
  }
  return best;
}

}  // namespace dsml::engine
