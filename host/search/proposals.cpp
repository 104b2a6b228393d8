#include "host/search/proposals.hpp"

#include <algorithm>
#include <numeric>

namespace dsml::engine {
namespace {

constexpr int kWorstSamples = 24;
constexpr int kMaxSpots = 400;
/// Keeps a choice that costs nothing from winning with no gain.
constexpr double kLeastCostShare = 1e-3;

struct Trouble {
  double excess = -INFINITY;  ///< the largest h / margin
  Spots spots{};
};

double excess_at(const kernels::PlanView& plan, const backend::Trace& trace, int task, int step) {
  double excess = -INFINITY;
  for (int constraint = 0; constraint < plan.tasks[task].constraint_count; ++constraint) {
    if (!plan.is_checked(plan.tasks[task], constraint, step)) continue;
    const double value =
        trace.constraint(task, step, constraint) * plan.constraint_scale(plan.tasks[task], constraint, step);
    excess = std::max(excess, std::isfinite(value) ? value : INFINITY);
  }
  return excess;
}

Trouble examine(const Plan& plan, const backend::Trace& trace) {
  // After the first violation a rollout is somewhere that a good design would never take it.
  std::vector<std::pair<double, int>> worst(plan.tasks.size(), {-INFINITY, 0});
  for (int task = 0; task < plan.sizes.task_count; ++task) {
    for (int step = 0; step <= trace.last_step(task) && worst[task].first <= 0; ++step) {
      worst[task] = std::max(worst[task], {excess_at(plan.view(), trace, task, step), step});
    }
    if (!trace.succeeded(task) && worst[task].first <= 0) worst[task] = {INFINITY, trace.last_step(task)};
  }
  Trouble trouble{std::ranges::max(worst).first};
  for (int task = 0; task < plan.sizes.task_count; ++task) {
    const auto [excess, step] = worst[task];
    if (excess <= 0 && excess < trouble.excess) continue;
    // How far back the cause lies depends on the plant, so look at several distances.
    for (const int back : {1, 2, 4, 8}) {
      if (step >= back || back == 1) trouble.spots.add(plan, trace, task, std::max(0, step - back));
    }
  }
  return trouble;
}

}  // namespace

void Spots::add(const Plan& plan, const backend::Trace& trace, int task, int step) {
  features.resize(plan.gps.size());
  const Point visited = trace.location(task, step);
  if (!std::ranges::all_of(visited, kernels::is_tame)) return;
  Point asked = visited;
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const Point own = trace.features(task, step, gp);
    features[gp].insert(features[gp].end(), own.begin(), own.end());
    for (const Point& query : trace.queries(task, step, gp)) {
      if (query == own || !std::ranges::all_of(query, kernels::is_tame)) continue;
      features[gp].insert(features[gp].end(), query.begin(), query.end());
      for (int feature = 0; feature < std::ssize(query); ++feature) {
        asked[plan.gps[gp].coordinate[feature]] = query[feature];
      }
    }
  }
  locations.push_back(visited);
  if (asked != visited) locations.push_back(asked);
}

void Spots::add(const Spots& other) {
  features.resize(std::max(features.size(), other.features.size()));
  for (std::size_t gp = 0; gp < other.features.size(); ++gp) {
    features[gp].insert(features[gp].end(), other.features[gp].begin(), other.features[gp].end());
  }
  locations.insert(locations.end(), other.locations.begin(), other.locations.end());
}

Spots find_trouble(SampleSource& source, const Locations& design, int samples) {
  std::vector<Trouble> troubles(samples);
  source.trace(design, source.fresh(samples), [&](std::int64_t sample, const backend::Trace& trace) {
    troubles[sample] = examine(source.plan(), trace);
  });
  // Among failures, the size of the first violation says little; keep them in their random order.
  std::ranges::stable_sort(troubles, std::greater{},
                           [](const Trouble& trouble) { return std::min(trouble.excess, 0.0); });
  Spots spots{.features = std::vector<std::vector<double>>(source.plan().gps.size())};
  for (int sample = 0; sample < std::min(samples, kWorstSamples); ++sample) spots.add(troubles[sample].spots);
  return spots;
}

Picker::Picker(std::vector<Point> choices, const Pricing& pricing) : choices_(std::move(choices)) {
  for (const Point& choice : choices_) costs_.push_back(pricing.of(choice));
}

std::optional<Point> Picker::pick(double thrift, double budget) {
  int best = -1;
  double most = -INFINITY;
  const double least_cost = costs_.empty() ? 0 : (kLeastCostShare * std::ranges::max(costs_)) + 1e-50;
  for (int choice = 0; choice < std::ssize(choices_); ++choice) {
    if (costs_[choice] > budget) continue;
    const double value = gain(choice) / std::pow(std::max(costs_[choice], least_cost), thrift);
    if (best >= 0 && !(value > most)) continue;
    best = choice;
    most = value;
  }
  if (best < 0) return std::nullopt;
  take(best);
  return choices_[best];
}

PointPicker::PointPicker(const Plan& plan, const Locations& design, std::vector<Point> points, const Pricing& pricing,
                         const Spots& spots)
    : Picker(std::move(points), pricing), plan_(plan) {
  numeric::Random random(0, 0);
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    numeric::Matrix places = plan.features(gp, join(choices()));
    if (!spots.features.empty()) {
      const numeric::Matrix all = numeric::Matrix::from_rows(spots.features[gp], plan.gps[gp].features);
      places = places.stacked_on(all.select_rows(random.choose(kMaxSpots, all.rows())));
    }
    joints_.emplace_back(plan.after_measuring(gp, plan.process(gp), design), places);
    noises_.push_back(plan.measurement_variances(gp, plan.process(gp), join(choices())));
  }
}

void PointPicker::take(int choice) {
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) joints_[gp].observe(choice, noises_[gp][choice]);
}

double PointPicker::gain(int choice) const {
  const auto count = static_cast<int>(choices().size());
  double sum = 0;
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
    const JointCovariance& joint = joints_[gp];
    const double noise = plan_.process(gp).noise_variance;
    double total = noise;
    for (int spot = count; spot < joint.size(); ++spot) total += joint.variance(spot) + noise;
    const std::span<const double> covariances = joint.column(choice).subspan(count);
    sum += std::inner_product(covariances.begin(), covariances.end(), covariances.begin(), 0.0) /
           (joint.variance(choice) + noises_[gp][choice]) / total;
  }
  return sum;
}

Point PointPicker::pick_most_uncertain() {
  std::vector<double> scores(choices().size());
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
    // Summed, these are the information that the measurement carries.
    for (int choice = 0; choice < std::ssize(scores); ++choice) {
      scores[choice] += std::log1p(joints_[gp].variance(choice) / noises_[gp][choice]);
    }
  }
  const auto best = static_cast<int>(std::ranges::max_element(scores) - scores.begin());
  take(best);
  return choices()[best];
}

std::vector<Point> choices_near(const Spots& spots, const Region& region, const Plan& plan, int count,
                                numeric::Random& random) {
  std::vector<Point> choices = region.spread(spots.locations.empty() ? count : count / 4, random);
  if (choices.size() == region.candidates().size()) return choices;
  while (std::ssize(choices) < count) {
    Point point = spots.locations[random.below(static_cast<int>(spots.locations.size()))];
    const double reach = choices.size() % 2 == 0 ? 0 : 0.4;
    for (std::size_t index = 0; index < point.size(); ++index) {
      point[index] += reach * plan.coordinate_scales[index] * random.normal();
    }
    choices.push_back(region.nearest(point));
  }
  return choices;
}

}  // namespace dsml::engine
