#include "host/search/design_space.hpp"

#include <algorithm>

namespace dsml::engine {
namespace {

/// A value is rounded to about this share of its scale.
constexpr double kResolution = 1e-3;
constexpr int kSqueezes = 12;

}  // namespace

std::vector<Point> split(const Locations& design, int width) {
  std::vector<Point> points;
  for (auto first = design.begin(); first != design.end(); first += width) points.emplace_back(first, first + width);
  return points;
}

Locations join(const std::vector<Point>& points) {
  Locations design;
  for (const Point& point : points) design.insert(design.end(), point.begin(), point.end());
  return design;
}

Point DesignSpace::clamp(Point item) const {
  for (int axis = 0; axis < width_; ++axis) {
    const Bounds range = bounds(item, axis);
    item[axis] = std::clamp(item[axis], range.low, range.high);
  }
  return item;
}

bool DesignSpace::is_allowed(const Point& item) const { return clamp(item) == item && meets_limits(item); }

double DesignSpace::find_descent(const Point& item, std::vector<double>& slopes) const {
  double squared = 0;
  for (int axis = 0; axis < width_; ++axis) {
    const bool is_blocked = item[axis] == (slopes[axis] > 0 ? bounds(item, axis).low : bounds(item, axis).high);
    slopes[axis] = is_blocked ? 0 : slopes[axis] * scale(item, axis);
    squared += slopes[axis] * slopes[axis];
  }
  return squared;
}

Point DesignSpace::moved(Point item, const std::vector<double>& descent, double length) const {
  for (int axis = 0; axis < width_; ++axis) item[axis] -= length * descent[axis] * scale(item, axis);
  return item;
}

std::optional<Point> DesignSpace::repair(Point item) const {
  for (int step = 0; step < persistence_.repairs; ++step) {
    item = clamp(std::move(item));
    if (is_allowed(item)) return item;
    std::optional<Excess> excess = find_excess(item);
    if (!excess) break;
    // A Newton step to just inside the limit.
    const double squared = find_descent(item, excess->slopes);
    const double length = (persistence_.overshoot * excess->value / squared) + (1e-9 / std::sqrt(squared));
    if (!std::isfinite(length)) break;
    item = moved(std::move(item), excess->slopes, length);
  }
  return std::nullopt;
}

Point DesignSpace::project(const Point& target, const Point& fallback) const {
  if (std::optional<Point> repaired = repair(target)) return std::move(*repaired);
  Point inside = fallback;
  Point outside = target;
  for (int step = 0; step < persistence_.bisections; ++step) {
    Point middle(width_);
    for (int axis = 0; axis < width_; ++axis) middle[axis] = (inside[axis] + outside[axis]) / 2;
    middle = clamp(std::move(middle));
    (is_allowed(middle) ? inside : outside) = middle;
  }
  return inside;
}

std::optional<Locations> DesignSpace::squeeze(const Locations& design, double budget) const {
  std::vector<Point> items = split(design, width_);
  for (int step = 0; step < kSqueezes; ++step) {
    const double excess = pricing_.total(join(items)) - budget;
    if (excess <= 0) return join(items);
    std::vector<std::vector<double>> descents;
    double squared = 0;
    for (const Point& item : items) squared += find_descent(item, descents.emplace_back(pricing_.slopes(item)));
    if (squared == 0) break;
    for (std::size_t index = 0; index < items.size(); ++index) {
      items[index] =
          project(moved(items[index], descents[index], (excess + (kResolution * budget)) / squared), items[index]);
    }
  }
  return std::nullopt;
}

Point DesignSpace::round(const Point& item) const {
  Point rounded = item;
  for (int axis = 0; axis < width_; ++axis) {
    if (scale(item, axis) == 0) continue;
    const double digits = std::ceil(-std::log10(kResolution * scale(item, axis)));
    const double unit = std::pow(10.0, std::fabs(digits));
    // Adding zero turns -0 into 0.
    rounded[axis] = (digits > 0 ? std::round(item[axis] * unit) / unit : std::round(item[axis] / unit) * unit) + 0.0;
  }
  return clamp(std::move(rounded));
}

Locations DesignSpace::tidy_all(const Locations& design) const {
  std::vector<Point> items = split(design, width_);
  for (Point& item : items) item = tidy(item);
  return snap(join(items));
}

}  // namespace dsml::engine
