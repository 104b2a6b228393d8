#include "host/studies/baselines.hpp"

#include <algorithm>
#include <array>

#include "host/certify/safety_judge.hpp"
#include "host/search/proposals.hpp"

namespace dsml::engine {
namespace {

constexpr int kBaselineChoices = 1000;
constexpr int kLloydPoints = 4000;
constexpr int kLloydRounds = 25;
/// A basis serves a few neighbouring N.
constexpr int kRefocusEvery = 4;

/// The centres of a k-means clustering of the region, in units of its bounds.
std::vector<Point> fill_space(int count, const Region& region, numeric::Random& random) {
  const std::vector<Point> cloud = region.spread(kLloydPoints, random);
  const auto distance = [&](const Point& a, const Point& b) {
    double squared = 0;
    for (std::size_t axis = 0; axis < a.size(); ++axis) {
      const double width = region.box()[axis].high - region.box()[axis].low;
      if (width > 0) squared += (a[axis] - b[axis]) * (a[axis] - b[axis]) / (width * width);
    }
    return squared;
  };
  std::vector<Point> centres(count);
  for (int index = 0; index < count; ++index) centres[index] = cloud[index % cloud.size()];
  for (int round = 0; round < kLloydRounds && count > 0; ++round) {
    std::vector<Point> means = centres;
    std::vector<int> members(count);
    for (const Point& point : cloud) {
      const auto nearest =
          std::ranges::min_element(centres, {}, [&](const Point& centre) { return distance(centre, point); }) -
          centres.begin();
      const double weight = 1.0 / ++members[nearest];
      for (std::size_t axis = 0; axis < point.size(); ++axis) {
        means[nearest][axis] = std::lerp(means[nearest][axis], point[axis], weight);
      }
    }
    centres = std::move(means);
  }
  for (Point& centre : centres) centre = region.nearest(centre);
  return centres;
}

Spots nominal_spots(backend::CpuBackend& pilot) {
  Spots spots;
  trace_nominal(pilot, [&](std::int64_t /*sample*/, const backend::Trace& trace) {
    for (int task = 0; task < pilot.plan().sizes.task_count; ++task) {
      for (int step = 0; step < trace.last_step(task); ++step) spots.add(pilot.plan(), trace, task, step);
    }
  });
  return spots;
}

std::vector<Point> choices_with_boundary(const Region& region, numeric::Random& random) {
  std::vector<Point> choices = region.spread(kBaselineChoices, random);
  // Variance peaks on the boundary, where uniform points never fall.
  for (std::size_t index = 0; region.candidates().empty() && index < choices.size(); index += 3) {
    for (std::size_t axis = 0; axis < choices[index].size(); ++axis) {
      if (random.uniform() < 0.5)
        choices[index][axis] = random.uniform() < 0.5 ? region.box()[axis].low : region.box()[axis].high;
    }
    choices[index] = region.nearest(choices[index]);
  }
  return choices;
}

/// Each design is the one before and one more item.
Designer one_by_one(const DesignSpace& space, std::function<Point()> next) {
  return [&space, next = std::move(next), design = Locations{}](int size) mutable {
    if (size > 0 && size <= space.most_items()) std::ranges::copy(next(), std::back_inserter(design));
    return space.tidy_all(design);
  };
}

}  // namespace

const char* baseline_name(Baseline baseline) {
  constexpr std::array kNames = {"random", "space-filling", "max-variance", "integrated-variance", "repeated-task"};
  return kNames[static_cast<int>(baseline)];
}

Designer greedy_designer(Baseline baseline, backend::CpuBackend& pilot, DesignSpace& space) {
  numeric::Random random(pilot.seed(), static_cast<std::uint64_t>(baseline));
  if (baseline == Baseline::kRandom)
    return one_by_one(space, [&space, random]() mutable { return space.random_item(random); });
  const std::shared_ptr<Picker> picker = space.picker(pilot.plan(), {}, nominal_spots(pilot), kBaselineChoices, random);
  return one_by_one(space, [picker] { return picker->pick().value_or(Point{}); });
}

Designer point_designer(Baseline baseline, backend::CpuBackend& pilot, Region& region) {
  numeric::Random random(pilot.seed(), static_cast<std::uint64_t>(baseline));
  if (baseline == Baseline::kSpaceFilling) {
    return [&region, random](int size) {
      numeric::Random afresh = random;
      return region.tidy_all(join(fill_space(std::min(size, region.most_items()), region, afresh)));
    };
  }
  if (baseline != Baseline::kMaxVariance) return greedy_designer(baseline, pilot, region);
  const auto picker = std::make_shared<PointPicker>(pilot.plan(), Locations{}, choices_with_boundary(region, random),
                                                    region.pricing(), Spots{});
  return one_by_one(region, [picker] { return picker->pick_most_uncertain(); });
}

BaselineResult run_baseline(Baseline baseline, const Designer& designer, const Sampling& sampling,
                            const DesignGoal& goal, const Options& options,
                            const std::function<bool(const Locations&)>& may_go_on) {
  const Target target = make_target(goal, sampling, options.effort);
  std::uint64_t next_sample = 0;
  SampleSource source(sampling, goal.delta, next_sample);
  std::optional<SafetyJudge> judge;
  if (sampling.plan().has_runs()) judge.emplace(sampling, goal, options.effort, next_sample);
  Locations design = designer(0);
  for (int count = 0, attempts = 0;; ++count) {
    if (count % kRefocusEvery == 0) source.focus(design);
    BaselineResult outcome{{false, screen(source, design, target), 0}};
    if (options.progress) options.progress({baseline_name(baseline), count, outcome.tasks.scored.tally.probability()});
    if (is_promising(outcome.tasks.scored, target)) {
      if (judge && count > 0) outcome.safety = judge->certify(design, attempts);
      // More runs would only be less safe.
      outcome.is_unsafe = outcome.safety && !outcome.safety->certified;
      if (outcome.is_unsafe) return outcome;
      outcome.tasks = certify(sampling, design, target, attempts++, outcome.tasks.scored.share());
    }
    if (outcome.tasks.certified || count == goal.max_points || !may_go_on(design)) return outcome;
    design = designer(count + 1);
    if (sampling.plan().size_of(design) <= count) return outcome;
  }
}

}  // namespace dsml::engine
