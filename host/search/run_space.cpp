#include "host/search/run_space.hpp"

#include "host/backend/run_lists.hpp"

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

}  // namespace

RunSpace::RunSpace(const Plant& plant, const Sampling& sampling)
    : DesignSpace(plant, {.repairs = 5, .bisections = 4, .overshoot = 1.1}),
      sampling_(sampling),
      risk_(plant.goal().risk.value_or(plant.goal().delta)),
      free_(plant.parameters()),
      margins_(std::make_unique<RunMargins>(sampling, risk_)) {
  for (const ExperimentPlan& experiment : sampling.plan().experiments) {
    const auto number = static_cast<double>(bounds_.size());
    const std::vector<std::string> names = parameters_of(plant.problem().experiments[bounds_.size()]);
    std::vector<Bounds>& own = bounds_.emplace_back(1, Bounds{number, number});
    for (std::size_t index = 0; index < names.size(); ++index) {
      Bounds& range = own.emplace_back(experiment.bounds[index]);
      if (experiment.is_used[index] || pricing().depends_on(names[index]) || range.low == range.high) {
        std::erase(free_, names[index]);
      } else {
        range.low = range.high = std::clamp(0.0, range.low, range.high);
      }
    }
    own.resize(width());
  }
}

int RunSpace::most_items() const {
  const Plan& plan = sampling_.plan();
  int shortest = kMostRunSteps / 2;
  for (const ExperimentPlan& experiment : plan.experiments) shortest = std::min(shortest, experiment.task.horizon);
  return plan.gps.empty() ? 0 : kMostRunSteps / shortest;
}

Bounds RunSpace::bounds(const Point& run, int axis) const { return bounds_[static_cast<int>(run[0])][axis]; }

double RunSpace::scale(const Point& run, int axis) const {
  return (bounds(run, axis).high - bounds(run, axis).low) / kScalesInRange;
}

const std::vector<double>& RunSpace::excesses(const Point& run) const {
  return margins_->excesses(run, risk_ * kFirstHazard * std::pow(kCautionFactor, caution_), caution_);
}

bool RunSpace::meets_limits(const Point& run) const { return std::ranges::max(excesses(run)) <= 0; }

std::optional<DesignSpace::Excess> RunSpace::find_excess(const Point& run) const {
  const std::vector<double>& values = excesses(run);
  const auto broken = std::ranges::find_if(values, [](double value) { return value > 0; }) - values.begin();
  // How often a run diverges is a count, which has no slope.
  if (broken + 1 >= std::ssize(values)) return std::nullopt;
  Excess excess{values[broken], std::vector<double>(width())};
  for (int axis = 0; axis < width(); ++axis) {
    double shift = kSlopeShift * scale(run, axis);
    if (shift == 0) continue;
    if (run[axis] > std::midpoint(bounds(run, axis).low, bounds(run, axis).high)) shift = -shift;
    Point other = run;
    other[axis] += shift;
    excess.slopes[axis] = (excesses(other)[broken] - excess.value) / shift;
  }
  return excess;
}

Point RunSpace::random_run(int experiment, double extreme, numeric::Random& random) const {
  Point run;
  for (const Bounds& range : bounds_[experiment]) {
    const double share = random.uniform();
    run.push_back(std::lerp(range.low, range.high, random.uniform() < extreme ? std::round(share) : share));
  }
  return clamp(run);
}

Point RunSpace::random_item(numeric::Random& random) {
  for (int attempt = 0; attempt < kRandomTries; ++attempt) {
    if (Point run = random_run(random.below(static_cast<int>(bounds_.size())), 0, random); is_allowed(run)) return run;
  }
  const std::vector<Point>& runs = catalogue().runs;
  return runs.empty() ? Point{} : runs[random.below(static_cast<int>(runs.size()))];
}

std::vector<Point> RunSpace::find_safe_runs(int experiment, int wanted) const {
  numeric::Random random(sampling_.pilot.seed(), kCatalogueSequence + experiment);
  std::vector<Point> tried;
  for (int attempt = 0; attempt < kTriesPerRun * wanted; ++attempt) {
    Point run = random_run(experiment, kExtremeShare, random);
    if (std::ranges::count(tried, run) == 0) tried.push_back(std::move(run));
  }
  const std::vector<backend::NominalRun> nominal =
      backend::rehearse(sampling_.plan(), join(tried), sampling_.pilot.threads());
  std::vector<Point> safe;
  std::vector<Point> unsafe;
  for (std::size_t index = 0; index < tried.size() && std::ssize(safe) < wanted; ++index) {
    (nominal[index].is_safe && is_allowed(tried[index]) ? safe : unsafe).push_back(tried[index]);
  }
  // A repair ends on the limit, which is where the most useful runs tend to be.
  for (int index = 0; index < std::ssize(unsafe) && (index < kRepairsPerExperiment || (safe.empty() && index < wanted));
       ++index) {
    if (std::optional<Point> run = repair(unsafe[index])) safe.push_back(std::move(*run));
  }
  return safe;
}

const RunSpace::Catalogue& RunSpace::catalogue() {
  if (catalogues_.contains(caution_)) return catalogues_.at(caution_);
  const auto experiments = static_cast<int>(bounds_.size());
  Catalogue made;
  for (int experiment = 0; experiment < experiments; ++experiment) {
    std::ranges::move(find_safe_runs(experiment, std::max(kLeastPerExperiment, kCatalogueSize / experiments)),
                      std::back_inserter(made.runs));
  }
  for (const backend::NominalRun& run :
       backend::rehearse(sampling_.plan(), join(made.runs), sampling_.pilot.threads())) {
    made.footprints.emplace_back(sampling_.plan(), run.path);
  }
  return catalogues_[caution_] = std::move(made);
}

std::unique_ptr<Picker> RunSpace::picker(const Plan& plan, const Locations& design, const Spots& spots, int choices,
                                         numeric::Random& random) {
  const Catalogue& all = catalogue();
  // However few runs an experiment has, each has its share of the choices.
  const int each = std::max(2, choices / static_cast<int>(bounds_.size()));
  std::vector<int> counts(bounds_.size());
  std::vector<Point> runs;
  std::vector<const Footprint*> footprints;
  for (const int index : random.choose(static_cast<int>(all.runs.size()), static_cast<int>(all.runs.size()))) {
    if (++counts[static_cast<int>(all.runs[index][0])] > each) continue;
    runs.push_back(all.runs[index]);
    footprints.push_back(&all.footprints[index]);
  }
  return std::make_unique<RunPicker>(plan, design, std::move(runs), std::move(footprints), pricing(), spots);
}

Locations RunSpace::retreat(Locations design) {
  std::vector<Point> runs = split(design, width());
  for (Point& run : runs) {
    if (std::optional<Point> repaired = repair(run)) {
      run = std::move(*repaired);
      continue;
    }
    if (catalogue().runs.empty()) return {};
    const Point& nearest = *std::ranges::min_element(catalogue().runs, {}, [&](const Point& other) {
      double squared = 0;
      for (int axis = 0; axis < width(); ++axis) {
        if (scale(run, axis) > 0) squared += std::pow((other[axis] - run[axis]) / scale(run, axis), 2);
      }
      return std::pair{other[0] != run[0], squared};
    });
    run = nearest[0] == run[0] ? project(run, nearest) : nearest;
  }
  return join(runs);
}

}  // namespace dsml::engine
