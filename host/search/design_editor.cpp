#include "host/search/design_editor.hpp"

#include <algorithm>
#include <numeric>

namespace dsml::search {
namespace {

constexpr double kMomentum = 0.7;
constexpr double kSizeMemory = 0.9;
constexpr double kLossSlack = 1.04;
constexpr int kChoices = 256;
constexpr int kTrials = 4;
constexpr int kMostTracedSamples = 512;

std::vector<Point> split(const Plan& plan, const Locations& design) {
  std::vector<Point> points;
  points.reserve(plan.point_count(design));
  for (int index = 0; index < plan.point_count(design); ++index) {
    points.emplace_back(plan.point(design, index).begin(), plan.point(design, index).end());
  }
  return points;
}

/// Momentum steps, normalised point by point so that a point of little weight still travels.
class Climber {
 public:
  Climber(const Plan& plan, const Region& region, const Locations& start, const Ascent& ascent)
      : plan_(plan),
        region_(region),
        ascent_(ascent),
        points_(split(plan, start)),
        velocity_(start.size()),
        sizes_(points_.size()) {}

  /// Positions move freely between the candidates, and are scored at the nearest.
  [[nodiscard]] Locations design() const {
    std::vector<Point> snapped = points_;
    for (Point& point : snapped) point = region_.snap(point);
    return join(snapped);
  }

  void step(std::vector<double> gradient) {
    const double progress = static_cast<double>(steps_++) / std::max(1, ascent_.iterations - 1);
    const double length = ascent_.first_step * std::pow(ascent_.last_step / ascent_.first_step, progress);
    const int width = plan_.sizes.coordinate_count;
    for (int index = 0; index < std::ssize(points_); ++index) {
      Point& point = points_[index];
      double* slope = kernels::strided(gradient.data(), index, width);
      double* velocity = kernels::strided(velocity_.data(), index, width);
      double squared = 0;
      for (int axis = 0; axis < width; ++axis) {
        // Pressing against a bound must not shorten the steps along it.
        const Bounds bounds = region_.bounds()[axis];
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
        target[axis] -= length * plan_.coordinate_scales[axis] * velocity[axis] / norm;
      }
      point = region_.project(target, point);
    }
  }

 private:
  const Plan& plan_;
  const Region& region_;
  Ascent ascent_;
  std::vector<Point> points_;
  std::vector<double> velocity_;
  std::vector<double> sizes_;
  int steps_ = 0;
};

}  // namespace

Locations DesignEditor::ascend(const Locations& start, const Ascent& ascent) {
  Climber climber(source_.plan(), region_, start, ascent);
  for (int iteration = 0; iteration < ascent.iterations; ++iteration) {
    climber.step(source_.run(climber.design(), source_.fresh(ascent.batch), true).gradient());
  }
  return climber.design();
}

Locations DesignEditor::ascend_on(const Locations& start, Samples samples, const Ascent& ascent) {
  Climber climber(source_.plan(), region_, start, ascent);
  Locations best = start;
  std::pair<std::int64_t, double> best_score{-1, 0};
  for (int iteration = 0; iteration < ascent.iterations && best_score.first < samples.count; ++iteration) {
    const Locations design = tidy(climber.design());
    const Tally tally = source_.run(design, samples, true);
    if (const std::pair score{tally.successes(), -tally.loss()}; score > best_score) {
      best_score = score;
      best = design;
    }
    climber.step(tally.gradient());
  }
  return best;
}

Locations DesignEditor::add_points(const Locations& design, int count, std::int64_t samples) {
  const Plan& plan = source_.plan();
  const Spots spots =
      find_trouble(source_, design, static_cast<int>(std::min<std::int64_t>(samples, kMostTracedSamples)));
  GreedyPicker picker(plan, design, choices_near(spots, region_, plan, kChoices, random_), spots);
  const auto extended = [&](Locations start) {
    const Point point = picker.pick_for_spots();
    start.insert(start.end(), point.begin(), point.end());
    return start;
  };
  Locations grown = design;
  for (int added = 1; added < count; ++added) grown = extended(std::move(grown));
  // Each pick takes the ones before as measured, so the trials for the last point differ.
  std::vector<Locations> trials(kTrials);
  for (Locations& trial : trials) trial = extended(grown);
  return best_of(trials, samples);
}

Locations DesignEditor::restart(int count, std::int64_t samples) {
  const Plan& plan = source_.plan();
  const Spots spots = find_trouble(source_, {}, static_cast<int>(std::min<std::int64_t>(samples, kMostTracedSamples)));
  GreedyPicker picker(plan, {}, choices_near(spots, region_, plan, std::max(16, 4 * count), random_), spots);
  std::vector<Point> points(count);
  for (Point& point : points) point = picker.pick_for_spots();
  return join(points);
}

Locations DesignEditor::without(const Locations& design, std::span<const int> points) const {
  std::vector<Point> kept = split(source_.plan(), design);
  for (const int index : points) kept[index].clear();
  return join(kept);
}

std::vector<double> DesignEditor::losses(const std::vector<Locations>& designs, std::int64_t samples) {
  std::vector<double> values;
  for (const Tally& tally : source_.run_each(designs, source_.fresh(samples))) values.push_back(tally.loss());
  return values;
}

std::vector<int> DesignEditor::rank_points(const Locations& design, std::int64_t samples) {
  std::vector<int> order = numeric::indices(source_.plan().point_count(design));
  std::vector<Locations> smaller;
  for (const int index : order) {
    // Draws go by position. With the last point in the gap, all the others keep theirs.
    std::vector<Point> rest = split(source_.plan(), design);
    rest[index] = rest.back();
    rest.pop_back();
    smaller.push_back(join(rest));
  }
  const std::vector<double> values = losses(smaller, samples);
  std::ranges::stable_sort(order, {}, [&](int index) { return values[index]; });
  return order;
}

Locations DesignEditor::best_of(const std::vector<Locations>& designs, std::int64_t samples) {
  const std::vector<double> values = losses(designs, samples);
  return designs[std::ranges::min_element(values) - values.begin()];
}

bool DesignEditor::is_no_worse(const Locations& trial, const Locations& incumbent, std::int64_t samples) {
  const std::vector<double> values = losses({trial, incumbent}, samples);
  return values[0] <= kLossSlack * values[1];
}

Locations DesignEditor::tidy(const Locations& design) const {
  std::vector<Point> points = split(source_.plan(), design);
  for (Point& point : points) point = region_.tidy(point);
  return join(points);
}

}  // namespace dsml::search
