// Holds other ways of choosing a design to the same certificate as `select`.
#include <fmt/format.h>

#include <numeric>

#include "host/studies/studies.hpp"

#include "host/studies/baselines.hpp"

namespace dsml::engine {
namespace {

/// Samples cost the cube of the runs' steps, so a method that has fallen this far behind in cost and runs is given up.
constexpr double kHopelessCost = 4;
constexpr int kHopelessRuns = 8;
constexpr int kBaselineCautions = 3;

/// The problem with its tasks as further experiments. Each has the experiments' constraints that need no parameter or
/// memory. It costs what the cheapest experiment does at its central parameters, and more in proportion if it is
/// longer.
Problem with_tasks_as_experiments(const Plant& plant) {
  const Pricing pricing(plant);
  std::vector<std::string> visible = plant.variables();
  visible.emplace_back("t");
  std::set<std::string> limits;
  std::vector<std::pair<double, int>> prices;
  for (const Experiment& experiment : plant.problem().experiments) {
    Item run{.experiment = static_cast<int>(prices.size())};
    for (const auto& entry : experiment.parameters)
      run.values.push_back(std::midpoint(entry.second.low, entry.second.high));
    prices.emplace_back(pricing.of(run), experiment.task.horizon);
    for (int place = 0; place < std::ssize(experiment.task.require); ++place) {
      const std::string& text = experiment.task.require[place];
      try {
        [[maybe_unused]] const expr::Formula only_checked(plant.vocabulary(), visible, {text, ""}, "",
                                                          expr::Formula::Form::kConstraint);
        if (!experiment.task.windows.contains(place)) limits.insert(text);
      } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): it belongs to that experiment alone
      }
    }
  }
  Problem problem = plant.problem();
  // The experiments stay, since a definition may use their parameters.
  for (const Task& task : problem.tasks) {
    double cost = INFINITY;
    for (const auto& [price, horizon] : prices)
      cost = std::min(cost, price * std::max(1.0, 1.0 * task.horizon / horizon));
    problem.experiments.push_back({{fmt::format("task {}", problem.experiments.size() + 1 - prices.size()),
                                    task.horizon,
                                    task.initial,
                                    task.control,
                                    {limits.begin(), limits.end()},
                                    task.memory,
                                    {},
                                    {},
                                    task.mpc},
                                   {},
                                   fmt::format("{}", cost)});
  }
  return problem;
}

/// A method whose runs are unsafe gets further tries, with more caution in `space` if there is one.
MethodResult try_method(const Baseline& baseline, Session& session, DesignSpace* space, const Selection& ours,
                        const Options& options) {
  const Pricing pricing(session.plant());
  const auto may_go_on = [&](const Design& design) {
    const bool is_behind = ours.status != Status::kCertified || pricing.total(design) >= kHopelessCost * ours.cost;
    return !is_behind || design.sizes().runs < kHopelessRuns;
  };
  for (int caution = 0;; ++caution) {
    if (space != nullptr) space->set_caution(caution);
    const Assessment found = run_baseline(baseline, session.sampling(), session.plant().goal(), options, may_go_on);
    if (found.is_unsafe() && space != nullptr && caution + 1 < kBaselineCautions) continue;
    const Design& design = found.success.scored.design;
    const auto [success, safety] = session.estimates(found);
    return {baseline.name,
            found.success.certified ? std::optional(design.size()) : std::nullopt,
            Menu(session.plant()).tabulate(design),
            success,
            pricing.total(design),
            safety};
  }
}

}  // namespace

Comparison compare_methods(const Plant& plant, const Options& options, ProcessGroup& group) {
  Options own = options;
  own.stop = StopRule::kCertificate;
  const Selection ours = select_design(plant, load_dataset(plant), own, group);
  if (ours.status == Status::kInterrupted || !ours.prepared) throw Cancelled();
  Comparison result{ours.run,
                    ours.target,
                    plant.goal().max_points,
                    {{"dsml", {}, ours.design, ours.certificate, ours.cost, ours.safety}}};
  if (ours.status == Status::kCertified) result.methods[0].n = static_cast<int>(ours.design.points.size());

  Session session(plant, ours.prepared, options, group, Use::kSearch);
  const std::unique_ptr<DesignSpace> space = DesignSpace::of(plant, session.plan().coordinate_scales);
  space->adapt(session.sampling());
  for (const Baseline& baseline : baselines_of(session.simulator(), *space)) {
    result.methods.push_back(try_method(baseline, session, space.get(), ours, options));
  }
  if (!ours.risk) return result;

  const Plant repeating(with_tasks_as_experiments(plant));
  Session repeated(repeating, ours.prepared, options, group, Use::kSearch);
  Designer in_turn = [&](int size) {
    Design design;
    for (int index = 0; index < size; ++index)
      design.items.push_back({.experiment = static_cast<int>(plant.problem().experiments.size()) +
                                            (index % session.plan().sizes.task_count)});
    return design;
  };
  result.methods.push_back(try_method({"repeated-task", [&] { return in_turn; }}, repeated, nullptr, ours, options));
  return result;
}

}  // namespace dsml::engine
