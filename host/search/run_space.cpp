#include "host/search/run_space.hpp"

namespace dsml::engine {
namespace {

/// The share of design.risk that one run may take at first, and what each level of caution leaves of that.
constexpr double kFirstHazard = 0.4;
constexpr double kCautionFactor = 0.35;
constexpr double kScalesInRange = 3;
constexpr double kSlopeShift = 0.05;
/// Samples cost the cube of this.
constexpr int kMostRunSteps = 1500;

constexpr int kCatalogueSize = 64;
constexpr int kLeastPerExperiment = 16;
/// Runs that are tried for each one that is wanted, of which most cost only a nominal rollout.
constexpr int kTriesPerRun = 4;
constexpr int kRepairsPerExperiment = 12;
/// The best runs often have a parameter at a bound.
constexpr double kExtremeShare = 0.3;
constexpr int kRandomTries = 200;
constexpr std::uint64_t kCatalogueSequence = 1U << 29U;
/// Each run is many measurements, and makes all later samples dearer, so growth is given up soon.
constexpr DesignSpace::Traits kRunTraits{.item = "run",
                                         .adding = "adding a run",
                                         .bounds = "parameters",
                                         .most_spots = 96,
                                         .repairs = 5,
                                         .bisections = 4,
                                         .overshoot = 1.1,
                                         .short_stall = 1,
                                         .long_stall = 1,
                                         .is_risky = true};

}  // namespace

RunSpace::RunSpace(const Plant& plant)
    : DesignSpace(plant, kRunTraits), plant_(plant), risk_(Menu(plant).risk().value_or(0)), free_(plant.parameters()) {}

void RunSpace::adapt(const Sampling& sampling) {
  simulator_ = &sampling.pilot;
  margins_ = std::make_unique<RunMargins>(sampling, risk_);
  for (const ExperimentPlan& experiment : plan().experiments) {
    const std::vector<std::string> names = parameters_of(plant_.problem().experiments[bounds_.size()]);
    std::vector<Bounds>& own = bounds_.emplace_back();
    for (std::size_t index = 0; index < names.size(); ++index) {
      Bounds& range = own.emplace_back(experiment.bounds[index]);
      if (experiment.is_used[index] || pricing().depends_on(names[index]) || range.low == range.high) {
        std::erase(free_, names[index]);
      } else {
        range.low = range.high = std::clamp(0.0, range.low, range.high);
      }
    }
  }
}

int RunSpace::most_items() const {
  int shortest = kMostRunSteps / 2;
  for (const ExperimentPlan& experiment : plan().experiments) shortest = std::min(shortest, experiment.task.horizon);
  return plan().can_learn() ? kMostRunSteps / shortest : 0;
}

bool RunSpace::has_room_for(const Design& design) const {
  return design.size() <= 2 || plan().schedule(design).draw_count <= kMostRunSteps;
}

double RunSpace::scale(const Item& run, int axis) const {
  return (bounds(run, axis).high - bounds(run, axis).low) / kScalesInRange;
}

const std::vector<double>& RunSpace::excesses(const Item& run) const {
  return margins_->excesses(run, risk_ * kFirstHazard * std::pow(kCautionFactor, caution_), caution_);
}

bool RunSpace::meets_limits(const Item& run) const {
  return (caution_ == 0 && margins_->is_far_from_limits(run)) || std::ranges::max(excesses(run)) <= 0;
}

std::optional<DesignSpace::Excess> RunSpace::find_excess(const Item& run) const {
  const std::vector<double>& values = excesses(run);
  const auto broken = std::ranges::find_if(values, [](double value) { return value > 0; }) - values.begin();
  // How often a run diverges is a count, which has no slope.
  if (broken + 1 >= std::ssize(values)) return std::nullopt;
  Excess excess{values[broken], std::vector<double>(run.axes())};
  for (int axis = 0; axis < run.axes(); ++axis) {
    double shift = kSlopeShift * scale(run, axis);
    if (shift == 0) continue;
    if (run.values[axis] > std::midpoint(bounds(run, axis).low, bounds(run, axis).high)) shift = -shift;
    Item other = run;
    other.values[axis] += shift;
    excess.slopes[axis] = (excesses(other)[broken] - excess.value) / shift;
  }
  return excess;
}

Item RunSpace::random_run(int experiment, double extreme, numeric::Random& random) const {
  Item run{.experiment = experiment};

  for (const Bounds& range : bounds_[experiment]) {
    const double share = random.uniform();
    run.values.push_back(std::lerp(range.low, range.high, random.uniform() < extreme ? std::round(share) : share));
  }

  return clamp(run);
}

std::optional<Item> RunSpace::random_item(numeric::Random& random) {
  for (int attempt = 0; attempt < kRandomTries; ++attempt) {
    if (Item run = random_run(random.below(static_cast<int>(bounds_.size())), 0, random); is_allowed(run)) return run;
  }
  const std::vector<Item>& runs = catalogue();
  return runs.empty() ? std::nullopt : std::optional(runs[random.below(static_cast<int>(runs.size()))]);
}

std::vector<Item> RunSpace::find_safe_runs(int experiment, int wanted) const {
  numeric::Random random(simulator_->seed(), kCatalogueSequence + experiment);
  std::vector<Item> tried;
  for (int attempt = 0; attempt < kTriesPerRun * wanted; ++attempt) {
    Item run = random_run(experiment, kExtremeShare, random);
    if (std::ranges::count(tried, run) == 0) tried.push_back(std::move(run));
  }
  const std::vector<Rollout> nominal = simulator_->rehearse({tried});
  std::vector<Item> safe;
  std::vector<Item> unsafe;
  for (std::size_t index = 0; index < tried.size() && std::ssize(safe) < wanted; ++index) {
    (nominal[index].succeeded() && is_allowed(tried[index]) ? safe : unsafe).push_back(tried[index]);
  }
  // A repair ends on the limit, which is where the most useful runs tend to be.
  for (int index = 0; index < std::ssize(unsafe) && (index < kRepairsPerExperiment || (safe.empty() && index < wanted));
       ++index) {
    if (std::optional<Item> run = repair(unsafe[index])) safe.push_back(std::move(*run));
  }
  return safe;
}

const std::vector<Item>& RunSpace::catalogue() {
  if (catalogues_.contains(caution_)) return catalogues_.at(caution_);
  const auto experiments = static_cast<int>(bounds_.size());
  std::vector<Item> runs;
  for (int experiment = 0; experiment < experiments; ++experiment) {
    std::ranges::move(find_safe_runs(experiment, std::max(kLeastPerExperiment, kCatalogueSize / experiments)),
                      std::back_inserter(runs));
  }
  return catalogues_[caution_] = std::move(runs);
}

Footprint RunSpace::footprint(const Item& run) {
  if (!footprints_.contains(run)) footprints_.try_emplace(run, plan(), simulator_->measured_by({{run}}));
  return footprints_.at(run);
}

std::vector<Item> RunSpace::choices(const Spots& /*spots*/, int count, numeric::Random& random) {
  const std::vector<Item>& all = catalogue();
  const int each = std::max(2, count / static_cast<int>(bounds_.size()));
  std::vector<int> counts(bounds_.size());
  std::vector<Item> runs;
  for (const int index : random.choose(static_cast<int>(all.size()), static_cast<int>(all.size()))) {
    if (++counts[all[index].experiment] <= each) runs.push_back(all[index]);
  }
  return runs;
}

Design RunSpace::retreat(Design design) {
  for (Item& run : design.items) {
    if (std::optional<Item> repaired = repair(run)) {
      run = std::move(*repaired);
      continue;
    }
    if (catalogue().empty()) return {};
    const Item& nearest = catalogue()[closest(catalogue(), run)];
    run = nearest.experiment == run.experiment ? project(run, nearest) : nearest;
  }
  return design;
}

}  // namespace dsml::engine
