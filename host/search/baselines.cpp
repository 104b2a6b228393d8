#include "host/search/baselines.hpp"

#include <algorithm>
#include <array>

#include "host/search/proposals.hpp"

namespace dsml::search {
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
      const double width = region.bounds()[axis].high - region.bounds()[axis].low;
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
  lowrank::trace_nominal(pilot, [&](std::int64_t /*sample*/, const backend::Trace& trace) {
    for (int task = 0; task < pilot.plan().sizes.task_count; ++task) {
      for (int step = 0; step < trace.last_step(task); ++step) spots.add(pilot.plan(), trace, task, step);
    }
  });
  return spots;
}

}  // namespace

const char* baseline_name(Baseline baseline) {
  constexpr std::array kNames = {"random", "space-filling", "max-variance", "integrated-variance"};
  return kNames[static_cast<int>(baseline)];
}

Locations baseline_design(Baseline baseline, int count, backend::CpuBackend& pilot, const Region& region,
                          std::uint64_t seed) {
  const Plan& plan = pilot.plan();
  numeric::Random random(seed, static_cast<std::uint64_t>(baseline));
  std::vector<Point> points(count);
  if (baseline == Baseline::kRandom) {
    for (Point& point : points) point = region.random_point(random);
  } else if (baseline == Baseline::kSpaceFilling) {
    points = fill_space(count, region, random);
  } else if (baseline == Baseline::kMaxVariance) {
    std::vector<Point> choices = region.spread(kBaselineChoices, random);
    // Variance peaks on the boundary, where uniform points never fall.
    for (std::size_t index = 0; region.candidates().empty() && index < choices.size(); index += 3) {
      for (std::size_t axis = 0; axis < choices[index].size(); ++axis) {
        if (random.uniform() < 0.5) {
          choices[index][axis] = random.uniform() < 0.5 ? region.bounds()[axis].low : region.bounds()[axis].high;
        }
      }
      choices[index] = region.nearest(choices[index]);
    }
    GreedyPicker picker(plan, {}, std::move(choices), {});
    for (Point& point : points) point = picker.pick_most_uncertain();
  } else {
    const Spots spots = nominal_spots(pilot);
    GreedyPicker picker(plan, {}, choices_near(spots, region, plan, kBaselineChoices, random), spots);
    for (Point& point : points) point = picker.pick_for_spots();
  }
  for (Point& point : points) point = region.tidy(point);
  return join(points);
}

Verdict run_baseline(Baseline baseline, const Sampling& sampling, const Region& region, const DesignGoal& goal,
                     const Options& options) {
  backend::CpuBackend& pilot = sampling.pilot;
  const Plan& plan = pilot.plan();
  const int most = plan.gps.empty() ? 0 : goal.max_points;
  const Target target = make_target(goal, sampling, options.effort);
  std::uint64_t next_sample = 0;
  SampleSource source(sampling, goal.delta, next_sample);
  const Locations longest = baseline_design(baseline, most, pilot, region, options.seed);
  for (int count = 0, attempts = 0;; ++count) {
    Locations design(longest.begin(), longest.begin() + (std::ptrdiff_t{count} * plan.sizes.coordinate_count));
    if (baseline == Baseline::kSpaceFilling) design = baseline_design(baseline, count, pilot, region, options.seed);
    if (count % kRefocusEvery == 0) source.focus(design);
    Verdict outcome{false, screen(source, design, target), 0};
    if (options.progress) options.progress({baseline_name(baseline), count, outcome.scored.tally.probability()});
    if (is_promising(outcome.scored, target)) {
      outcome = certify(sampling, design, target, attempts++, outcome.scored.share());
    }
    if (outcome.certified || count == most) return outcome;
  }
}

}  // namespace dsml::search
