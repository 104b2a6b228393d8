#include "host/studies/plant_checks.hpp"

#include <fmt/format.h>

#include "host/expr/names.hpp"
#include "host/numeric/statistics.hpp"
#include "host/plant/validate.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {
namespace {

/// Of a state's range, in place of its noise where it has none, and at least.
constexpr double kNoiselessShare = 1e-3;
constexpr double kLeastRangeShare = 1e-6;
constexpr int kNoiseProbes = 16;
constexpr int kMostRefinement = 256;

Problem with_substeps(Problem problem, int substeps) {
  problem.substeps = substeps;
  return problem;
}

/// The tasks' nominal rollouts under another number of substeps.
struct Refinement {
  Refinement(Problem problem, const Posterior& model, int substeps)
      : plant(with_substeps(std::move(problem), substeps)), plan(model.plan(plant)), tasks(Simulator(plan).nominal()) {}

  Plant plant;
  Plan plan;
  std::vector<Rollout> tasks;
};

/// The state that blew up. Empty if the rollout ended, or stopped for a control law or a memory of its own accord.
std::optional<int> find_blow_up(const Plant& plant, const Rollout& rollout) {
  const int step = rollout.last_step();
  for (int input = plant.state_count(); input < std::ssize(plant.variables()); ++input) {
    if (std::isnan(rollout.variable(step, input))) return std::nullopt;
  }
  const auto size = [&](int state) {
    const double value = rollout.next_state(step, state);
    return std::isnan(value) ? INFINITY : std::fabs(value);
  };
  const int state = std::ranges::max(numeric::indices(plant.state_count()), {}, size);
  return rollout.is_complete() || size(state) < std::sqrt(kernels::kDivergence) ? std::nullopt : std::optional(state);
}

[[noreturn]] void reject_blow_up(const Plant& plant, const Posterior& model, std::size_t task, int step, int state) {
  const int given = plant.problem().substeps;
  std::string remedy = "check the equation's signs, units and divisions, the initial state and the control law";
  for (int finer = 2 * given; finer <= std::min(kMaxSubsteps, kMostRefinement * given); finer *= 2) {
    const Refinement other(plant.problem(), model, finer);
    if (std::ranges::any_of(other.tasks, [&](const Rollout& each) { return find_blow_up(plant, each).has_value(); }))
      continue;
    remedy = fmt::format("set substeps = {} or more: the equations are too stiff for {}", finer, given);
    break;
  }
  const expr::Source source = plant.equation_source(state);
  throw InputError(source.where,
                   fmt::format("{} blows up in step {} of task {}, even with no noise and g at its mean, under {}",
                               expr::quote(plant.part(state).name), step, expr::quote(plant.problem().tasks[task].name),
                               expr::quote(source.text)),
                   remedy);
}

}  // namespace

std::vector<double> noise_levels(const Plant& plant, const Posterior& model, const Rollout& rollout) {
  const Readout readout(plant, model.dataset.sensor_stds);
  const std::vector<int> probes = numeric::Random(0, 0).choose(kNoiseProbes, rollout.last_step() + 1);
  std::vector<double> levels(plant.state_count());
  for (const int step : probes) {
    std::vector<double> arguments = rollout.row(step);
    arguments.resize(plant.variables().size());
    arguments.push_back(step);
    arguments.resize(plant.arguments().size());
    const numeric::Matrix slopes = readout.rehearse(arguments).slopes;
    std::vector<double> direct;
    for (int state = 0; state < plant.state_count(); ++state) {
      double& size = direct.emplace_back(model.controller.states[state].noise_std);
      for (int part = plant.state_count(); part < plant.part_count(); ++part) {
        size = std::hypot(size, slopes(state, plant.argument_of(part)) * model.controller.states[part].noise_std);
      }
    }
    for (int state = 0; state < plant.state_count(); ++state) {
      double size = direct[state];
      for (int other = 0; other < plant.state_count(); ++other) {
        if (other != state) size = std::max(size, std::fabs(slopes(state, other)) * direct[other]);
      }
      levels[state] += size / static_cast<double>(probes.size());
    }
  }
  return levels;
}

void check_integration(const Plant& plant, const Posterior& model, std::vector<std::string>& warnings) {
  if (!plant.has_rates()) return;
  const int substeps = plant.problem().substeps;
  const Refinement given(plant.problem(), model, substeps);
  for (std::size_t task = 0; task < given.tasks.size(); ++task) {
    const std::optional<int> state = find_blow_up(plant, given.tasks[task]);
    if (!state) continue;
    const int step = given.tasks[task].last_step();
    std::vector<double> arguments = given.tasks[task].row(step);
    arguments.resize(plant.variables().size());
    arguments.push_back(step);
    plant.require_domains(arguments, plant.equation_source(*state).where,
                          fmt::format("in step {} of task {}", step, expr::quote(plant.problem().tasks[task].name)));
    reject_blow_up(plant, model, task, step, *state);
  }
  // At the limit, the coarser integration's error bounds the given one's.
  const Refinement other(plant.problem(), model, 2 * substeps <= kMaxSubsteps ? 2 * substeps : substeps / 2);
  double worst = 1;
  std::string warning;
  for (std::size_t task = 0; task < given.tasks.size(); ++task) {
    const auto& ours = given.tasks[task];
    const auto& theirs = other.tasks[task];
    const std::vector<double> levels = noise_levels(plant, model, theirs);
    for (int state = 0; state < plant.state_count(); ++state) {
      Bounds visited{INFINITY, -INFINITY};
      double change = 0;
      for (int step = 0; step <= theirs.last_step(); ++step) {
        const double value = theirs.variable(step, state);
        visited = {std::min(visited.low, value), std::max(visited.high, value)};
        change = std::fmax(change, std::fabs(ours.variable(step, state) - value));
      }
      const double range = visited.high - visited.low;
      const double noise =
          levels[state] > 0 ? std::max(levels[state], kLeastRangeShare * range) : kNoiselessShare * range;
      if (noise == 0 || change <= worst * noise) continue;
      worst = change / noise;
      warning = fmt::format(
          "{}: halving the substep moves the nominal rollout of task {} by {:.3g}, against noise of {:.3g}, so the "
          "integration is too coarse. Try: substeps = {} or more.",
          plant.part(state).name, expr::quote(plant.problem().tasks[task].name), change, levels[state], 2 * substeps);
    }
  }
  if (!warning.empty()) warnings.push_back(warning);
}

}  // namespace dsml::engine
