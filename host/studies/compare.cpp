// Holds other ways of choosing a design to the same certificate as `select`.
#include <fmt/format.h>

#include <numeric>

#include "host/search/run_space.hpp"
#include "host/studies/baselines.hpp"
#include "host/studies/select.hpp"

namespace dsml {
namespace {

using engine::Baseline;

/// Samples cost the cube of the runs' steps, so a method that has fallen this far behind in cost and runs is given up.
constexpr double kHopelessCost = 4;
constexpr int kHopelessRuns = 8;
constexpr int kBaselineCautions = 3;

/// The problem with its tasks as the experiments. Each has the experiments' constraints that need no parameter or
/// memory. It costs what the cheapest experiment does at its central parameters, and more in proportion if it is
/// longer.
Problem with_tasks_as_experiments(const engine::Plant& plant) {
  const engine::Pricing pricing(plant);
  std::vector<std::string> visible = plant.variables();
  visible.emplace_back("t");
  std::set<std::string> limits;
  std::vector<std::pair<double, int>> prices;
  for (const Experiment& experiment : plant.problem().experiments) {
    std::vector<double> run = {static_cast<double>(prices.size())};
    for (const auto& entry : experiment.parameters) run.push_back(std::midpoint(entry.second.low, entry.second.high));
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
  problem.experiments.clear();
  for (const Task& task : problem.tasks) {
    double cost = INFINITY;
    for (const auto& [price, horizon] : prices)
      cost = std::min(cost, price * std::max(1.0, 1.0 * task.horizon / horizon));
    problem.experiments.push_back({{fmt::format("task {}", problem.experiments.size() + 1),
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

class Comparer {
 public:
  Comparer(const Selection& ours, const Options& options, backend::ProcessGroup& group)
      : ours_(ours), options_(options), group_(group) {}

  [[nodiscard]] std::vector<MethodResult> for_points(const engine::Plant& plant) const {
    engine::Session session(plant, ours_.prepared, options_, group_, engine::Use::kSearch);
    engine::Region region(plant, session.plan().coordinate_scales);
    region.adapt(plant, session.sampling());
    std::vector<MethodResult> methods;
    for (const Baseline baseline :
         {Baseline::kIntegratedVariance, Baseline::kMaxVariance, Baseline::kSpaceFilling, Baseline::kRandom}) {
      methods.push_back(
          describe(baseline, session, run(baseline, session, point_designer(baseline, session.cpu(), region))));
    }
    return methods;
  }

  [[nodiscard]] std::vector<MethodResult> for_runs(const engine::Plant& plant) const {
    engine::Session session(plant, ours_.prepared, options_, group_, engine::Use::kSearch);
    engine::RunSpace space(plant, session.sampling());
    std::vector<MethodResult> methods;
    for (const Baseline baseline : {Baseline::kIntegratedVariance, Baseline::kRandom}) {
      for (int caution = 0;; ++caution) {
        space.set_caution(caution);
        const engine::BaselineResult found = run(baseline, session, greedy_designer(baseline, session.cpu(), space));
        if (found.is_unsafe && caution + 1 < kBaselineCautions) continue;
        methods.push_back(describe(baseline, session, found));
        break;
      }
    }
    methods.push_back(repeat_tasks(engine::Plant(with_tasks_as_experiments(plant))));
    return methods;
  }

 private:
  [[nodiscard]] MethodResult repeat_tasks(const engine::Plant& plant) const {
    engine::Session session(plant, ours_.prepared, options_, group_, engine::Use::kSearch);
    const auto in_turn = [&](int size) {
      engine::Locations design(size);
      for (int index = 0; index < size; ++index) design[index] = index % session.plan().sizes.task_count;
      return design;
    };
    return describe(Baseline::kRepeatedTask, session, run(Baseline::kRepeatedTask, session, in_turn));
  }

  engine::BaselineResult run(Baseline baseline, engine::Session& session, const engine::Designer& designer) const {
    const engine::Pricing pricing(session.plant());
    const auto may_go_on = [&](const engine::Locations& design) {
      const bool is_behind = ours_.status != Status::kCertified || pricing.total(design) >= kHopelessCost * ours_.cost;
      return !session.plan().has_runs() || !is_behind || session.plan().size_of(design) < kHopelessRuns;
    };
    return run_baseline(baseline, designer, session.sampling(), session.plant().goal(), options_, may_go_on);
  }

  static MethodResult describe(Baseline baseline, engine::Session& session, const engine::BaselineResult& found) {
    const auto& [certified, scored, risk] = found.tasks;
    MethodResult method{baseline_name(baseline),
                        {},
                        engine::to_design(session.plant(), scored.design),
                        certified ? session.reported_estimate(scored, risk) : session.estimate(scored),
                        engine::Pricing(session.plant()).total(scored.design)};
    if (certified) method.n = static_cast<int>(method.design.points.size());
    if (certified && found.safety) {
      method.safety = session.safety_estimate(found.safety->scored, found.safety->risk);
    } else if (session.plan().has_runs()) {
      method.safety = session.safety_estimate(
          found.safety ? found.safety->scored
                       : engine::ScoredDesign{scored.design, scored.tally.of_runs(), false, scored.dependence});
    }
    return method;
  }

  const Selection& ours_;
  const Options& options_;
  backend::ProcessGroup& group_;
};

}  // namespace

Comparison compare(const Problem& problem, const Options& options) {
  return engine::on_all_ranks(options, [&](backend::ProcessGroup& group) {
    const engine::Plant plant(problem);
    Options own = options;
    own.stop = StopRule::kCertificate;
    const Selection ours = engine::select_design(plant, engine::load_dataset(plant), own, group);
    if (ours.status == Status::kInterrupted || !ours.prepared) throw Cancelled();
    Comparison result{ours.run,
                      ours.target,
                      plant.goal().max_points,
                      {{"dsml", {}, ours.design, ours.certificate, ours.cost, ours.safety}}};
    if (ours.status == Status::kCertified) result.methods[0].n = static_cast<int>(ours.design.points.size());
    const Comparer comparer(ours, options, group);
    std::ranges::move(plant.has_experiments() ? comparer.for_runs(plant) : comparer.for_points(plant),
                      std::back_inserter(result.methods));
    return result;
  });
}

}  // namespace dsml
