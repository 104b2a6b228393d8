#include "host/search/population.hpp"

#include <algorithm>
#include <array>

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
  using Gradient = std::vector<std::vector<double>>;

  Climber(const DesignSpace& space, const Design& start, const Ascent& ascent)
      : space_(&space), ascent_(ascent), free_(start), design_(space.snap(start)), sizes_(start.size()) {
    for (const Item& item : start.items) velocities_.emplace_back(item.axes());
  }

  /// Positions move freely between the candidates, and are scored at the nearest that the budget allows.
  [[nodiscard]] const Design& design() const { return design_; }

  void step(Gradient gradient) {
    const double length = step_length(ascent_, steps_++);
    const Design before = free_;
    keep_along_budget(gradient);
    for (int index = 0; index < free_.size(); ++index) move(index, gradient[index], length);
    free_ = space_->squeeze(free_, ascent_.budget).value_or(before);
    Design snapped = space_->snap(free_);
    if (space_->pricing().total(snapped) <= ascent_.budget) design_ = std::move(snapped);
  }

 private:
  /// Takes out the part of the descent that only spends more, so that items trade cost with one another.
  void keep_along_budget(Gradient& gradient) const {
    if (space_->pricing().total(free_) < kBindingShare * ascent_.budget) return;
    Gradient dearer;
    double along = 0;
    double squared = 0;
    for (const Item& item : free_.items) {
      std::vector<double>& slopes = dearer.emplace_back(space_->pricing().slopes(item));
      for (int axis = 0; axis < item.axes(); ++axis) {
        slopes[axis] *= space_->scale(item, axis);
        along += slopes[axis] * gradient[dearer.size() - 1][axis];
        squared += slopes[axis] * slopes[axis];
      }
    }
    for (std::size_t index = 0; along < 0 && index < gradient.size(); ++index) {
      for (std::size_t axis = 0; axis < gradient[index].size(); ++axis)
        gradient[index][axis] -= along / squared * dearer[index][axis];
    }
  }

  void move(int index, std::vector<double>& slope, double length) {
    Item& item = free_.items[index];
    std::vector<double>& velocity = velocities_[index];
    double squared = 0;
    for (int axis = 0; axis < item.axes(); ++axis) {
      // Pressing against a bound must not shorten the steps along it.
      const Bounds bounds = space_->bounds(item, axis);
      if (item.values[axis] == (slope[axis] > 0 ? bounds.low : bounds.high)) slope[axis] = 0;
      squared += slope[axis] * slope[axis];
      velocity[axis] = std::lerp(slope[axis], velocity[axis], kMomentum);
    }
    sizes_[index] = std::lerp(squared, sizes_[index], kSizeMemory);
    if (sizes_[index] == 0) return;
    const double norm =
        std::sqrt(sizes_[index] / (1 - std::pow(kSizeMemory, steps_))) * (1 - std::pow(kMomentum, steps_));
    Item target = item;
    for (int axis = 0; axis < item.axes(); ++axis)
      target.values[axis] -= length * space_->scale(item, axis) * velocity[axis] / norm;
    item = space_->project(target, item);
  }

  const DesignSpace* space_;
  Ascent ascent_;
  Design free_;
  Design design_;
  Gradient velocities_;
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

Design race(SampleSource& source, const DesignSpace& space, const std::vector<Design>& starts, const Ascent& ascent) {
  std::vector<Member> members;
  members.reserve(starts.size());
  for (const Design& start : starts) members.push_back({{space, start, ascent}});
  for (int round = 1; round <= ascent.rounds; ++round) {
    std::vector<Design> designs;
    designs.reserve(members.size());
    for (const Member& member : members) designs.push_back(member.climber.design());
    const double progress = (round - 1.0) / std::max(1, ascent.rounds - 1);
    const double batch = static_cast<double>(ascent.batch) * std::pow(ascent.batch_growth, progress);
    const Runner run = [&](const std::vector<Design>& all) { return source.run_round(all, std::llround(batch), true); };
    const std::vector<Slope> slopes = find_slopes(space, designs, run, probe_length(ascent, round - 1), round);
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

Design climb_on(SampleSource& source, const DesignSpace& space, const Design& start, Samples samples,
                const Ascent& ascent) {
  Climber climber(space, start, ascent);
  const Runner run = [&](const std::vector<Design>& all) { return source.run_each(all, samples, true); };
  Design best = start;
  std::pair<std::int64_t, double> best_score{-1, 0};
  for (int round = 0; round < ascent.rounds && best_score.first < samples.count; ++round) {
    const Design design = space.tidy_all(climber.design());
    const auto [tally, gradient] = find_slopes(space, {design}, run, probe_length(ascent, round), round)[0];
    if (const std::pair score{tally.successes(), -tally.loss()}; score > best_score) {
      best_score = score;
      best = design;
    }
    climber.step(gradient);
  }
  return best;
}

}  // namespace dsml::engine
