#include "host/studies/baselines.hpp"

#include <algorithm>
#include <array>

#include "host/search/region.hpp"

namespace dsml::engine {
namespace {

constexpr int kBaselineChoices = 1000;
constexpr int kLloydPoints = 4000;
constexpr int kLloydRounds = 25;
/// A basis serves a few neighbouring N.
constexpr int kRefocusEvery = 4;

/// The centres of a k-means clustering of the region, in units of its bounds.
Design fill_space(int count, const Region& region, numeric::Random random) {
  const std::vector<Item> cloud = region.spread(kLloydPoints, random);
  const auto distance = [&](const Item& a, const Item& b) {
    double squared = 0;
    for (int axis = 0; axis < a.axes(); ++axis) {
      const double width = region.bounds(a, axis).high - region.bounds(a, axis).low;
      if (width > 0) squared += (a.values[axis] - b.values[axis]) * (a.values[axis] - b.values[axis]) / (width * width);
    }
    return squared;
  };
  std::vector<Item> centres(count);
  for (int index = 0; index < count; ++index) centres[index] = cloud[index % cloud.size()];
  for (int round = 0; round < kLloydRounds && count > 0; ++round) {
    std::vector<Item> means = centres;
    std::vector<int> members(count);
    for (const Item& point : cloud) {
      const auto nearest =
          std::ranges::min_element(centres, {}, [&](const Item& centre) { return distance(centre, point); }) -
          centres.begin();
      const double weight = 1.0 / ++members[nearest];
      for (int axis = 0; axis < point.axes(); ++axis) {
        means[nearest].values[axis] = std::lerp(means[nearest].values[axis], point.values[axis], weight);
      }
    }
    centres = std::move(means);
  }
  for (Item& centre : centres) centre = region.nearest(centre);
  return {centres};
}

Spots nominal_spots(Simulator& pilot) {
  Spots spots;
  for (const Rollout& task : pilot.nominal()) {
    for (int step = 0; step < task.last_step(); ++step) spots.add(pilot.plan(), task, step);
  }
  return spots;
}

std::vector<Item> choices_with_boundary(const Region& region, numeric::Random random) {
  std::vector<Item> choices = region.spread(kBaselineChoices, random);
  // Variance peaks on the boundary, where uniform points never fall.
  for (std::size_t index = 0; region.candidates().empty() && index < choices.size(); index += 3) {
    Item& point = choices[index];
    for (int axis = 0; axis < point.axes(); ++axis) {
      const Bounds bounds = region.bounds(point, axis);
      if (random.uniform() < 0.5) point.values[axis] = random.uniform() < 0.5 ? bounds.low : bounds.high;
    }
    point = region.nearest(point);
  }
  return choices;
}

/// Each design is the one before and one more item.
Designer one_by_one(const DesignSpace& space, std::function<std::optional<Item>()> next) {
  return [&space, next = std::move(next), design = Design{}](int size) mutable {
    if (const auto item = size > 0 && size <= space.most_items() ? next() : std::nullopt) design.items.push_back(*item);
    return space.tidy_all(design);
  };
}

}  // namespace

std::vector<Baseline> baselines_of(Simulator& pilot, DesignSpace& space) {
  const auto random = [&pilot](std::uint64_t sequence) { return numeric::Random(pilot.seed(), sequence); };
  const auto integrated = [&, random] {
    numeric::Random own = random(3);
    const Spots spots = nominal_spots(pilot);
    return one_by_one(space, [picker = space.picker({}, space.choices(spots, kBaselineChoices, own), spots)]() mutable {
      return picker.pick();
    });
  };
  const auto at_random = [&, random] {
    return one_by_one(space, [&space, own = random(0)]() mutable { return space.random_item(own); });
  };
  std::vector<Baseline> all = {{"integrated-variance", integrated}, {"random", at_random}};
  if (auto* region = dynamic_cast<Region*>(&space)) {
    const auto uncertain = [=] {
      return one_by_one(*region, [picker = region->picker({}, choices_with_boundary(*region, random(2)),
                                                          std::nullopt)]() mutable { return picker.pick(0); });
    };
    Designer filling = [=](int size) {
      return region->tidy_all(fill_space(std::min(size, region->most_items()), *region, random(1)));
    };
    all.insert(all.begin() + 1, {{"max-variance", uncertain}, {"space-filling", [=] { return filling; }}});
  }
  return all;
}

Assessment run_baseline(const Baseline& baseline, const Sampling& sampling, const DesignGoal& goal,
                        const Options& options, const std::function<bool(const Design&)>& may_go_on) {
  std::uint64_t next_sample = 0;
  Judge judge(sampling, goal, options.effort, next_sample);
  const Designer designer = baseline.start();
  Design design = designer(0);
  for (int count = 0, attempts = 0;; ++count) {
    if (count % kRefocusEvery == 0) judge.success.source.focus(design);
    const ScoredDesign scored = judge.success.score(design);
    if (options.progress) options.progress({baseline.name, count, scored.tally.probability()});
    Assessment found =
        judge.success.is_promising(scored) ? judge.certify(scored, attempts++) : Assessment{{false, scored}};
    // More runs would only be less safe.
    if (found.is_unsafe() || found.success.certified || count == goal.max_points || !may_go_on(design)) return found;
    design = designer(count + 1);
    if (design.size() <= count) return found;
  }
}

}  // namespace dsml::engine
