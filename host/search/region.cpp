#include "host/search/region.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/io/header.hpp"

namespace dsml::engine {
namespace {

constexpr int kAnchors = 64;
constexpr int kAnchorTries = 20'000;
constexpr int kRejections = 1000;
constexpr DesignSpace::Traits kRegionTraits{.item = "point",
                                            .adding = "placing a point",
                                            .bounds = "design.bounds",
                                            .most_spots = 400,
                                            .repairs = 40,
                                            .bisections = 30,
                                            .overshoot = 1.001,
                                            .short_stall = 2,
                                            .long_stall = 4,
                                            .is_risky = false};

bool uses_feature(const Gp& gp, const std::string& name) {
  return std::ranges::any_of(gp.terms, [&](const KernelTerm& term) {
    const bool has_all = term.features.empty() && family_of(term) != Family::kConstant;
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
    : DesignSpace(plant, kRegionTraits), plant_(plant), scales_(std::move(scales)), repeats_(plant.goal().repeats) {
  const DesignGoal& goal = plant.goal();
  if (plant.has_hidden_states()) {
    notes_.emplace_back(kPointsNeedStates + std::string("; add an [[experiment]], whose runs start where the rig can"));
    return;
  }
  for (const std::string& name : plant.coordinates()) bounds_.push_back(goal.bounds.at(name));
  if (bounds_.empty() && !plant.problem().parameters.empty()) {
    notes_.emplace_back(
        "nothing can be measured; give design.bounds for the states and inputs that a point may set, or add an "
        "[[experiment]]");
  }
  for (const std::string& text : goal.require) {
    constraints_.emplace_back(plant.vocabulary(), plant.coordinates(),
                              expr::Source{text, plant.where(fmt::format("design.require[{}]", constraints_.size()))},
                              "design.require may use only the features of the GPs and definitions",
                              expr::Formula::Form::kConstraint);
  }
  if (goal.candidates.empty() || bounds_.empty()) {
    find_anchors();
  } else {
    read_candidates();
  }
}

void Region::adapt(const Sampling& sampling) {
  plan_ = &sampling.plan();
  scales_ = plan_->coordinate_scales;
  if (candidates_.empty() && !bounds_.empty()) {
    anchors_.clear();
    find_anchors();
  }
  const std::vector<double> rest = plant_.setting({});
  for (int axis = 0; axis < std::ssize(bounds_); ++axis) {
    if (!is_free(sampling.plants, axis)) continue;
    const double easy = rest[index_of(plant_.variables(), plant_.coordinates()[axis])];
    easy_values_[axis] = std::clamp(easy, bounds_[axis].low, bounds_[axis].high);
  }
}

bool Region::is_free(const Ensemble& plants, int axis) const {
  const std::string& name = plant_.coordinates()[axis];
  if (bounds_[axis].low == bounds_[axis].high || pricing().depends_on(name) || plan_->joint) return false;
  const Plan& plan = *plan_;
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const Gp& given = plant_.gp(plan.gps[gp].part);
    const int feature = index_of(given.features, name);
    const bool is_open = plants.chains.contains(gp);
    if (feature >= 0 && (is_open ? uses_feature(given, name) : uses_feature(plan.process(gp).kernel, feature)))
      return false;
    const auto changes_noise = [&](const Item& point) {
      return std::fabs(plan.sensors->slopes(gp, point.values, scales_)[axis]) * scales_[axis] >
             1e-3 * plan.process(gp).noise_variance;
    };
    if (plan.sensors && std::ranges::any_of(anchors_, changes_noise)) return false;
  }
  return true;
}

void Region::read_candidates() {
  const std::string where = plant_.where("design.candidates");
  const io::Table table = io::Table::read(plant_.goal().candidates, where, plant_.coordinates());
  std::vector<std::vector<double>> columns;
  for (std::size_t index = 0; index < bounds_.size(); ++index) {
    const std::string& name = plant_.coordinates()[index];
    const bool is_implied = !table.has(name) && bounds_[index].low == bounds_[index].high;
    columns.push_back(is_implied ? std::vector<double>(table.rows(), bounds_[index].low) : table.numbers(name));
  }
  io::Table::Rest rest = table.rest();
  // What the equations need besides the features goes by the problem's own names from here on.
  for (const auto& [name, positions] : io::match_columns(rest.headers, plant_.arguments())) {
    if (index_of(plant_.coordinates(), name) < 0) rest.headers[positions[0]] = name;
  }
  other_columns_.headers = std::move(rest.headers);
  for (std::size_t row = 0; row < table.rows(); ++row) {
    Item point;
    for (const std::vector<double>& column : columns) point.values.push_back(column[row]);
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

void Region::find_anchors() {
  numeric::Random random(0, 0);
  for (int attempt = 0; attempt < kAnchorTries && std::ssize(anchors_) < kAnchors; ++attempt) {
    if (std::optional<Item> point = repair(random_in_box(random))) anchors_.push_back(std::move(*point));
  }
  if (anchors_.empty()) {
    throw InputError(
        plant_.where("design.require"),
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

void Region::use_up(const Design& earlier) {
  if (repeats_ || candidates_.empty()) return;
  for (const std::size_t candidate : assign(earlier)) used_.insert(candidate);
}

bool Region::meets_limits(const Item& point) const {
  return std::ranges::all_of(constraints_, [&](const expr::Formula& constraint) {
    const double value = constraint(point.values);
    return std::isfinite(value) && value <= 0;
  });
}

std::optional<DesignSpace::Excess> Region::find_excess(const Item& point) const {
  for (const expr::Formula& constraint : constraints_) {
    if (const double value = constraint(point.values); value > 0)
      return Excess{value, constraint.gradient(point.values)};
  }
  return std::nullopt;
}

std::vector<std::size_t> Region::assign(const Design& design) const {
  std::vector<std::size_t> chosen;
  std::set<std::size_t> taken = used_;
  for (const Item& point : design.items) {
    chosen.push_back(closest(candidates_, point, taken));
    if (!repeats_) taken.insert(chosen.back());
  }
  return chosen;
}

Design Region::snap(Design design) const {
  if (candidates_.empty()) return design;
  for (auto point = design.items.begin(); const std::size_t candidate : assign(design))
    *point++ = candidates_[candidate];
  return design;
}

Item Region::tidy(const Item& point) const {
  if (!candidates_.empty()) return point;
  Item plain = round(point);
  if (!is_allowed(plain)) plain = point;
  for (const auto& [axis, value] : easy_values_) {
    Item easy = plain;
    easy.values[axis] = value;
    if (is_allowed(easy)) plain = std::move(easy);
  }
  return plain;
}

void Region::annotate(const Design& design, DesignTable& table) const {
  for (const auto& entry : easy_values_) table.free.push_back(table.features[entry.first]);
  if (other_columns_.headers.empty()) return;
  table.other_columns = other_columns_.headers;
  for (const std::size_t candidate : assign(design)) table.other_cells.push_back(other_columns_.rows[candidate]);
}

std::vector<Item> Region::choices(const Spots& spots, int count, numeric::Random& random) {
  constexpr double kReach = 0.4;
  std::vector<Item> points = spread(spots.locations.empty() ? count : count / 4, random);
  if (points.size() == candidates_.size()) return points;
  while (std::ssize(points) < count) {
    Item point = spots.locations[random.below(static_cast<int>(spots.locations.size()))];
    for (int axis = 0; axis < point.axes(); ++axis)
      point.values[axis] += (points.size() % 2 == 0 ? 0 : kReach) * scales_[axis] * random.normal();
    points.push_back(nearest(point));
  }
  return points;
}

Item Region::random_in_box(numeric::Random& random) const {
  Item point;
  for (const Bounds& bounds : bounds_) point.values.push_back(std::lerp(bounds.low, bounds.high, random.uniform()));
  return point;
}

Item Region::random_point(numeric::Random& random) const {
  if (!candidates_.empty()) return candidates_[random.below(static_cast<int>(candidates_.size()))];
  for (int attempt = 0; attempt < kRejections; ++attempt) {
    if (Item point = random_in_box(random); is_allowed(point)) return point;
  }
  return nearest(random_in_box(random));
}

std::vector<Item> Region::spread(int count, numeric::Random& random) const {
  if (!candidates_.empty() && std::ssize(candidates_) <= count) return candidates_;
  std::vector<Item> points(count);
  for (Item& point : points) point = random_point(random);
  return points;
}

}  // namespace dsml::engine
