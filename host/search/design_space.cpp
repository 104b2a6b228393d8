#include "host/search/design_space.hpp"

#include <algorithm>

#include "host/search/region.hpp"
#include "host/search/run_space.hpp"

namespace dsml::engine {
namespace {

/// A value is rounded to about this share of its scale.
constexpr double kResolution = 1e-3;
constexpr int kSqueezes = 12;

}  // namespace

std::unique_ptr<DesignSpace> DesignSpace::of(const Plant& plant, const std::vector<double>& scales) {
  if (Menu(plant).risk()) return std::make_unique<RunSpace>(plant);
  return std::make_unique<Region>(plant, scales);
}

Picker DesignSpace::picker(const Design& design, const std::vector<Item>& items, std::optional<Spots> spots) {
  std::vector<Choice> all;
  all.reserve(items.size());
  for (const Item& item : items) all.push_back({item, pricing_.of(item), footprint(item)});
  Picker made(plan(), std::move(all), std::move(spots), traits_.most_spots);
  for (const Item& item : design.items) made.take(footprint(item));
  return made;
}

std::size_t DesignSpace::closest(const std::vector<Item>& items, const Item& target,
                                 const std::set<std::size_t>& taken) const {
  std::size_t best = 0;
  double least = INFINITY;
  for (std::size_t index = 0; index < items.size(); ++index) {
    if (items[index].experiment != target.experiment) continue;
    double squared = 0;
    for (int axis = 0; axis < target.axes(); ++axis) {
      if (scale(target, axis) > 0)
        squared += std::pow((items[index].values[axis] - target.values[axis]) / scale(target, axis), 2);
    }
    if (squared < least && !taken.contains(index)) {
      least = squared;
      best = index;
    }
  }
  return best;
}

Item DesignSpace::clamp(Item item) const {
  for (int axis = 0; axis < item.axes(); ++axis) {
    const Bounds range = bounds(item, axis);
    item.values[axis] = std::clamp(item.values[axis], range.low, range.high);
  }
  return item;
}

double DesignSpace::find_descent(const Item& item, std::vector<double>& slopes) const {
  double squared = 0;
  for (int axis = 0; axis < item.axes(); ++axis) {
    const bool is_blocked = item.values[axis] == (slopes[axis] > 0 ? bounds(item, axis).low : bounds(item, axis).high);
    slopes[axis] = is_blocked ? 0 : slopes[axis] * scale(item, axis);
    squared += slopes[axis] * slopes[axis];
  }
  return squared;
}

Item DesignSpace::moved(Item item, const std::vector<double>& descent, double length) const {
  for (int axis = 0; axis < item.axes(); ++axis) item.values[axis] -= length * descent[axis] * scale(item, axis);
  return item;
}

std::optional<Item> DesignSpace::repair(Item item) const {
  for (int step = 0; step < traits_.repairs; ++step) {
    item = clamp(std::move(item));
    if (is_allowed(item)) return item;
    std::optional<Excess> excess = find_excess(item);
    if (!excess) break;
    // A Newton step to just inside the limit.
    const double squared = find_descent(item, excess->slopes);
    const double length = (traits_.overshoot * excess->value / squared) + (1e-9 / std::sqrt(squared));
    if (!std::isfinite(length)) break;
    item = moved(std::move(item), excess->slopes, length);
  }
  return std::nullopt;
}

Item DesignSpace::project(const Item& target, const Item& fallback) const {
  if (std::optional<Item> repaired = repair(target)) return std::move(*repaired);
  Item inside = fallback;
  Item outside = target;
  for (int step = 0; step < traits_.bisections; ++step) {
    Item middle = target;
    for (int axis = 0; axis < middle.axes(); ++axis)
      middle.values[axis] = (inside.values[axis] + outside.values[axis]) / 2;
    middle = clamp(std::move(middle));
    (is_allowed(middle) ? inside : outside) = middle;
  }
  return inside;
}

std::optional<Design> DesignSpace::squeeze(Design design, double budget) const {
  for (int step = 0; step < kSqueezes; ++step) {
    const double excess = pricing_.total(design) - budget;
    if (excess <= 0) return design;
    std::vector<std::vector<double>> descents;
    double squared = 0;
    for (const Item& item : design.items) squared += find_descent(item, descents.emplace_back(pricing_.slopes(item)));
    if (squared == 0) break;
    for (auto descent = descents.begin(); Item& item : design.items) {
      item = project(moved(item, *descent++, (excess + (kResolution * budget)) / squared), item);
    }
  }
  return std::nullopt;
}

Item DesignSpace::round(Item item) const {
  for (int axis = 0; axis < item.axes(); ++axis) {
    if (scale(item, axis) == 0) continue;
    const double digits = std::ceil(-std::log10(kResolution * scale(item, axis)));
    const double unit = std::pow(10.0, std::fabs(digits));
    double& value = item.values[axis];
    // Adding zero turns -0 into 0.
    value = (digits > 0 ? std::round(value * unit) / unit : std::round(value / unit) * unit) + 0.0;
  }
  return clamp(std::move(item));
}

Design DesignSpace::tidy_all(Design design) const {
  for (Item& item : design.items) item = tidy(item);
  return snap(std::move(design));
}

}  // namespace dsml::engine
