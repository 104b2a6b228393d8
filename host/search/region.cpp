#include "host/search/region.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/io/table.hpp"

namespace dsml::search {
namespace {

constexpr int kAnchors = 64;
constexpr int kAnchorTries = 20'000;
constexpr int kRepairSteps = 40;
constexpr int kBisections = 30;
constexpr int kRejections = 1000;
/// A location is rounded to about this share of the distance over which g changes.
constexpr double kResolution = 1e-3;

}  // namespace

std::vector<Point> split(const model::Locations& design, int coordinates) {
  std::vector<Point> points;
  for (auto first = design.begin(); first != design.end(); first += coordinates)
    points.emplace_back(first, first + coordinates);
  return points;
}

model::Locations join(const std::vector<Point>& points) {
  model::Locations design;
  for (const Point& point : points) design.insert(design.end(), point.begin(), point.end());
  return design;
}

Region::Region(const model::Plant& plant, std::vector<double> scales) : scales_(std::move(scales)) {
  const DesignGoal& goal = plant.goal();
  for (const std::string& name : plant.coordinates()) bounds_.push_back(goal.bounds.at(name));
  for (const std::string& text : goal.require) {
    constraints_.emplace_back(plant.vocabulary(), plant.coordinates(),
                              expr::Source{text, plant.where(fmt::format("design.require[{}]", constraints_.size()))},
                              "design.require may use only the features of the GPs and definitions",
                              expr::Formula::Form::kConstraint);
  }
  if (goal.candidates.empty() || bounds_.empty()) {
    find_anchors(plant);
  } else {
    read_candidates(plant);
  }
}

void Region::rescale(const model::Plant& plant, std::vector<double> scales) {
  scales_ = std::move(scales);
  if (!candidates_.empty()) return;
  anchors_.clear();
  find_anchors(plant);
}

void Region::read_candidates(const model::Plant& plant) {
  const std::string where = plant.where("design.candidates");
  const io::Table table = io::Table::read(plant.goal().candidates, where, plant.coordinates());
  std::vector<std::vector<double>> columns;
  for (std::size_t index = 0; index < bounds_.size(); ++index) {
    const std::string& name = plant.coordinates()[index];
    const bool is_implied = !table.has(name) && bounds_[index].low == bounds_[index].high;
    columns.push_back(is_implied ? std::vector<double>(table.rows(), bounds_[index].low) : table.numbers(name));
  }
  for (std::size_t row = 0; row < table.rows(); ++row) {
    Point point;
    for (const std::vector<double>& column : columns) point.push_back(column[row]);
    if (is_safe(point)) candidates_.push_back(std::move(point));
  }
  if (candidates_.empty()) {
    throw InputError(
        where,
        fmt::format("the region is empty: none of the {} candidates lies within design.bounds and design.require",
                    table.rows()),
        "widen the bounds, relax design.require, or check the units of the file");
  }
  notes_ = table.notes();
  if (candidates_.size() < table.rows()) {
    notes_.push_back(fmt::format("{}: {} of {} candidates are incomplete, or outside design.bounds or design.require",
                                 table.name(), table.rows() - candidates_.size(), table.rows()));
  }
  numeric::Random random(0, 0);
  anchors_ = spread(kAnchors, random);
}

void Region::find_anchors(const model::Plant& plant) {
  numeric::Random random(0, 0);
  for (int attempt = 0; attempt < kAnchorTries && std::ssize(anchors_) < kAnchors; ++attempt) {
    if (std::optional<Point> point = repair(random_in_box(random))) anchors_.push_back(std::move(*point));
  }
  if (anchors_.empty()) {
    throw InputError(
        plant.where("design.require"),
        fmt::format(
            "the region seems empty: {} searches within design.bounds found no point that satisfies every constraint",
            kAnchorTries),
        "relax the constraints or widen the bounds; to fix a feature, give it the bounds [a, a]");
  }
}

bool Region::is_safe(std::span<const double> point) const {
  const auto within = [](double value, Bounds bounds) { return value >= bounds.low && value <= bounds.high; };
  return std::ranges::equal(point, bounds_, within) &&
         std::ranges::all_of(constraints_, [&](const expr::Formula& constraint) {
           const double value = constraint(point);
           return std::isfinite(value) && value <= 0;
         });
}

std::optional<Point> Region::repair(Point point) const {
  for (int step = 0; step < kRepairSteps; ++step) {
    for (std::size_t index = 0; index < point.size(); ++index) {
      point[index] = std::clamp(point[index], bounds_[index].low, bounds_[index].high);
    }
    if (is_safe(point)) return point;
    const auto broken =
        std::ranges::find_if(constraints_, [&](const expr::Formula& constraint) { return constraint(point) > 0; });
    if (broken == constraints_.end()) break;

    // A Newton step to just inside the limit, along the coordinates that are free to move that way.
    std::vector<double> slope = broken->gradient(point);
    double squared = 0;
    for (std::size_t index = 0; index < point.size(); ++index) {
      const bool blocked = point[index] == (slope[index] > 0 ? bounds_[index].low : bounds_[index].high);
      slope[index] = blocked ? 0 : slope[index] * scales_[index];
      squared += slope[index] * slope[index];
    }
    const double length = (1.001 * (*broken)(point) / squared) + (1e-9 / std::sqrt(squared));
    if (!std::isfinite(length)) break;
    for (std::size_t index = 0; index < point.size(); ++index) point[index] -= length * slope[index] * scales_[index];
  }
  return std::nullopt;
}

Point Region::project(const Point& target, const Point& fallback) const {
  if (std::optional<Point> repaired = repair(target)) return std::move(*repaired);
  Point safe = fallback;
  Point unsafe = target;
  for (int step = 0; step < kBisections; ++step) {
    Point middle(safe.size());
    for (std::size_t index = 0; index < safe.size(); ++index) {
      middle[index] = std::clamp((safe[index] + unsafe[index]) / 2, bounds_[index].low, bounds_[index].high);
    }
    (is_safe(middle) ? safe : unsafe) = middle;
  }
  return safe;
}

const Point& Region::closest(const std::vector<Point>& points, const Point& target) const {
  std::size_t best = 0;
  double least = INFINITY;
  for (std::size_t candidate = 0; candidate < points.size(); ++candidate) {
    double squared = 0;
    for (std::size_t index = 0; index < target.size(); ++index) {
      const double distance = (points[candidate][index] - target[index]) / scales_[index];
      squared += distance * distance;
    }
    if (squared < least) {
      least = squared;
      best = candidate;
    }
  }
  return points[best];
}

Point Region::snap(const Point& point) const { return candidates_.empty() ? point : closest(candidates_, point); }

model::Locations Region::tidy_all(const model::Locations& design) const {
  std::vector<Point> points = split(design, static_cast<int>(bounds_.size()));
  for (Point& point : points) point = tidy(point);
  return join(points);
}

Point Region::tidy(const Point& point) const {
  if (!candidates_.empty()) return point;
  Point rounded = point;
  for (std::size_t index = 0; index < point.size(); ++index) {
    const double digits = std::ceil(-std::log10(kResolution * scales_[index]));
    const double unit = std::pow(10.0, std::fabs(digits));
    const double value = digits > 0 ? std::round(point[index] * unit) / unit : std::round(point[index] / unit) * unit;
    // Adding zero turns -0 into 0.
    rounded[index] = std::clamp(value, bounds_[index].low, bounds_[index].high) + 0.0;
  }
  return is_safe(rounded) ? rounded : point;
}

Point Region::random_in_box(numeric::Random& random) const {
  Point point;
  for (const Bounds& bounds : bounds_) point.push_back(std::lerp(bounds.low, bounds.high, random.uniform()));
  return point;
}

Point Region::random_point(numeric::Random& random) const {
  if (!candidates_.empty()) return candidates_[random.below(static_cast<int>(candidates_.size()))];
  for (int attempt = 0; attempt < kRejections; ++attempt) {
    if (Point point = random_in_box(random); is_safe(point)) return point;
  }
  return nearest(random_in_box(random));
}

std::vector<Point> Region::spread(int count, numeric::Random& random) const {
  if (!candidates_.empty() && std::ssize(candidates_) <= count) return candidates_;
  std::vector<Point> points(count);
  for (Point& point : points) point = random_point(random);
  return points;
}

}  // namespace dsml::search
