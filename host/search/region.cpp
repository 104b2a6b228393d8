#include "host/search/region.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/search/proposals.hpp"

namespace dsml::engine {
namespace {

constexpr int kAnchors = 64;
constexpr int kAnchorTries = 20'000;
constexpr int kRejections = 1000;

bool uses_feature(const Gp& gp, const std::string& name) {
  return std::ranges::any_of(gp.terms, [&](const KernelTerm& term) {
    const bool has_all = term.features.empty() && term.kernel != "constant";
    return has_all || term.times == name || index_of(term.features, name) >= 0;
  });
}

bool uses_feature(const Kernel& kernel, int feature) {
  return std::ranges::any_of(kernel.terms, [&](const kernels::Term& term) {
    return term.times == feature || std::count(term.feature, term.feature + term.axes, feature) > 0;
  });
}

}  // namespace

Region::Region(const Plant& plant, std::vector<double> scales)
    : DesignSpace(plant, {.repairs = 40, .bisections = 30, .overshoot = 1.001}),
      scales_(std::move(scales)),
      repeats_(plant.goal().repeats) {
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

void Region::adapt(const Plant& plant, const Sampling& sampling) {
  scales_ = sampling.plan().coordinate_scales;
  if (candidates_.empty()) {
    anchors_.clear();
    find_anchors(plant);
  }
  const std::vector<double> rest = plant.setting({});
  for (int axis = 0; axis < width(); ++axis) {
    if (!is_free(plant, sampling, axis)) continue;
    const double easy = rest[index_of(plant.variables(), plant.coordinates()[axis])];
    easy_values_[axis] = std::clamp(easy, bounds_[axis].low, bounds_[axis].high);
  }
}

bool Region::is_free(const Plant& plant, const Sampling& sampling, int axis) const {
  const std::string& name = plant.coordinates()[axis];
  if (bounds_[axis].low == bounds_[axis].high || pricing().depends_on(name)) return false;
  const Plan& plan = sampling.plan();
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const Gp& given = plant.gp(plan.gps[gp].part);
    const int feature = index_of(given.features, name);
    const bool is_open = sampling.kernels != nullptr && sampling.kernels->posteriors[gp];
    if (feature >= 0 && (is_open ? uses_feature(given, name) : uses_feature(plan.process(gp).kernel, feature)))
      return false;
    const auto changes_noise = [&](const Point& point) {
      return std::fabs(plan.sensors->slopes(gp, point, scales_)[axis]) * scales_[axis] >
             1e-3 * plan.process(gp).noise_variance;
    };
    if (plan.sensors && std::ranges::any_of(anchors_, changes_noise)) return false;
  }
  return true;
}

void Region::read_candidates(const Plant& plant) {
  const std::string where = plant.where("design.candidates");
  const io::Table table = io::Table::read(plant.goal().candidates, where, plant.coordinates());
  std::vector<std::vector<double>> columns;
  for (std::size_t index = 0; index < bounds_.size(); ++index) {
    const std::string& name = plant.coordinates()[index];
    const bool is_implied = !table.has(name) && bounds_[index].low == bounds_[index].high;
    columns.push_back(is_implied ? std::vector<double>(table.rows(), bounds_[index].low) : table.numbers(name));
  }
  io::Table::Rest rest = table.rest();
  other_columns_.headers = std::move(rest.headers);
  for (std::size_t row = 0; row < table.rows(); ++row) {
    Point point;
    for (const std::vector<double>& column : columns) point.push_back(column[row]);
    if (!is_allowed(point)) continue;
    candidates_.push_back(std::move(point));
    other_columns_.rows.push_back(std::move(rest.rows[row]));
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

void Region::find_anchors(const Plant& plant) {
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

int Region::most_items() const {
  if (bounds_.empty()) return 0;
  return repeats_ || candidates_.empty() ? std::numeric_limits<int>::max()
                                         : static_cast<int>(candidates_.size() - used_.size());
}

void Region::use_up(const Locations& points) {
  if (repeats_ || candidates_.empty()) return;
  for (const std::size_t candidate : assign(split(points, width()))) used_.insert(candidate);
}

bool Region::meets_limits(const Point& point) const {
  return std::ranges::all_of(constraints_, [&](const expr::Formula& constraint) {
    const double value = constraint(point);
    return std::isfinite(value) && value <= 0;
  });
}

std::optional<DesignSpace::Excess> Region::find_excess(const Point& point) const {
  for (const expr::Formula& constraint : constraints_) {
    if (const double value = constraint(point); value > 0) return Excess{value, constraint.gradient(point)};
  }
  return std::nullopt;
}

std::size_t Region::closest(const std::vector<Point>& points, const Point& target,
                            const std::set<std::size_t>& taken) const {
  std::size_t best = 0;
  double least = INFINITY;
  for (std::size_t candidate = 0; candidate < points.size(); ++candidate) {
    double squared = 0;
    for (std::size_t index = 0; index < target.size(); ++index) {
      const double distance = (points[candidate][index] - target[index]) / scales_[index];
      squared += distance * distance;
    }
    if (squared < least && !taken.contains(candidate)) {
      least = squared;
      best = candidate;
    }
  }
  return best;
}

std::vector<std::size_t> Region::assign(const std::vector<Point>& points) const {
  std::vector<std::size_t> chosen;
  std::set<std::size_t> taken = used_;
  for (const Point& point : points) {
    chosen.push_back(closest(candidates_, point, taken));
    if (!repeats_) taken.insert(chosen.back());
  }
  return chosen;
}

Locations Region::snap(Locations design) const {
  if (candidates_.empty()) return design;
  std::vector<Point> points;
  for (const std::size_t candidate : assign(split(design, width()))) points.push_back(candidates_[candidate]);
  return join(points);
}

Point Region::tidy(const Point& point) const {
  if (!candidates_.empty()) return point;
  Point plain = round(point);
  if (!is_allowed(plain)) plain = point;
  for (const auto& [axis, value] : easy_values_) {
    Point easy = plain;
    easy[axis] = value;
    if (is_allowed(easy)) plain = std::move(easy);
  }
  return plain;
}

void Region::annotate(Design& design) const {
  for (const auto& entry : easy_values_) design.free.push_back(design.features[entry.first]);
  if (other_columns_.headers.empty()) return;
  design.other_columns = other_columns_.headers;
  for (const std::size_t candidate : assign(design.points))
    design.other_cells.push_back(other_columns_.rows[candidate]);
}

std::unique_ptr<Picker> Region::picker(const Plan& plan, const Locations& design, const Spots& spots, int choices,
                                       numeric::Random& random) {
  return std::make_unique<PointPicker>(plan, design, choices_near(spots, *this, plan, choices, random), pricing(),
                                       spots);
}

Point Region::random_in_box(numeric::Random& random) const {
  Point point;
  for (const Bounds& bounds : bounds_) point.push_back(std::lerp(bounds.low, bounds.high, random.uniform()));
  return point;
}

Point Region::random_point(numeric::Random& random) const {
  if (!candidates_.empty()) return candidates_[random.below(static_cast<int>(candidates_.size()))];
  for (int attempt = 0; attempt < kRejections; ++attempt) {
    if (Point point = random_in_box(random); is_allowed(point)) return point;
  }
  return nearest(random_in_box(random));
}

std::vector<Point> Region::spread(int count, numeric::Random& random) const {
  if (!candidates_.empty() && std::ssize(candidates_) <= count) return candidates_;
  std::vector<Point> points(count);
  for (Point& point : points) point = random_point(random);
  return points;
}

}  // namespace dsml::engine
