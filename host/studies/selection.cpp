#include "host/studies/selection.hpp"

#include <fmt/format.h>

#include "host/studies/worksheet.hpp"

namespace dsml::engine {
namespace {

/// Runs are known by their numbers, so all outputs have them in the worksheet's order.
void put_runs_in_order(const Menu& menu, Selection& result) {
  const std::vector<int> order = order_by_value(result);
  result.design = most_valuable_first(result);
  const auto arrange = [&](auto& values) {
    const auto given = values;
    for (std::size_t place = 0; given.size() == order.size() && place < order.size(); ++place)
      values[place] = given[order[place]];
  };
  arrange(result.without_point);
  if (!result.safety) return;
  arrange(result.safety->tasks);
  const std::vector<Task> runs = menu.tasks_of(menu.read(result.design));
  for (std::size_t place = 0; place < runs.size(); ++place) result.safety->tasks[place].name = runs[place].name;
}

bool fails_with_known_g(const Selection& result) {
  return result.diagnosis && !result.diagnosis->task.empty() && result.diagnosis->estimate.upper < result.target;
}

/// Empty unless a controller that knew g would miss the target too.
std::string blame(const Selection& result) {
  if (!result.diagnosis || !fails_with_known_g(result)) return "";
  const Diagnosis& found = *result.diagnosis;
  return fmt::format(
      " Even a controller that knew g succeeded in only {} of {} samples. What failed most was {} of task {}, at "
      "steps {} to {}.",
      found.estimate.successes, found.estimate.samples, expr::quote(found.constraint), expr::quote(found.task),
      found.first_step, found.last_step);
}

/// A refit can rule out the kernels that fail, unless most do. And each run widens where the next is safe.
bool is_worth_measuring(const Selection& result, bool is_confined) {
  if (result.design.points.empty()) return false;
  if (!result.diagnosis || !fails_with_known_g(result)) return is_confined || result.prepared->plants.varies();
  return result.prepared->plants.varies() && result.diagnosis->estimate.upper >= 0.5;
}

std::string why_short(const Outcome& outcome, const char* item, const Selection& result) {
  const bool is_confined = outcome.ending == Ending::kConfined;
  const char* remedies = "a wider constraint, a better controller or less noise";
  if (is_confined && outcome.history.size() == 1) {
    return fmt::format(
        "No run was found that keeps its `require` with probability above {:.10g}. Try gentler parameters, a shorter "
        "horizon, wider limits or a larger design.risk.",
        1 - result.risk.value_or(0));
  }
  if (result.next == Next::kMeasure) {
    return fmt::format(
        "No {}design reaches the target of {:.10g} yet: more {}s have stopped helping.{} Carry out the worksheet, add "
        "{} "
        "to data.files and select again, which {}.",
        is_confined ? "safe " : "", result.target, item, blame(result), is_confined ? "the logs" : "the results",
        is_confined ? "lets later runs go further" : "can rule out the kernels that fail");
  }
  if (fails_with_known_g(result)) {
    return fmt::format(
        "The target of {:.10g} looks out of reach, and more {}s have stopped helping.{} This is evidence, "
        "not proof. Try {}.",
        result.target, item, blame(result), remedies);
  }
  return fmt::format("No design was found that reaches the target of {:.10g}, and {}. Try {}{}.", result.target,
                     result.design.points.empty() ? fmt::format("no {} that was tried gains anything", item)
                                                  : fmt::format("more {}s have stopped helping", item),
                     result.risk ? "other experiments, " : "wider bounds, ", remedies);
}

std::string why_exhausted(const Plant& plant, const DesignSpace& space, const Selection& result) {
  const DesignGoal& goal = plant.goal();
  if (plant.has_hidden_states() && plant.problem().experiments.empty()) {
    return fmt::format("The logs are not enough, and {}. Try adding an [[experiment]].", kPointsNeedStates);
  }
  if (!space.candidates().empty() && space.most_items() < goal.max_points) {
    return fmt::format(
        "No design was certified, even with all {} candidates once each. Try more candidates, or design.repeats = "
        "true.",
        space.most_items());
  }
  return fmt::format(
      "No design of at most design.max_points = {} was certified.{} Try more {}s, wider {} or a higher --effort.",
      goal.max_points, blame(result), space.traits().item, space.traits().bounds);
}

}  // namespace

void describe(const Outcome& outcome, Session& session, const DesignSpace& space, Selection& result) {
  for (const auto& [count, scored] : outcome.history)
    result.history.push_back({count, session.estimate(scored), !scored.is_reported});
  for (const ScoredDesign& scored : outcome.without_item) result.without_point.push_back(session.estimate(scored));
  if (const std::optional<Ceiling>& ceiling = outcome.ceiling) {
    const Task& task = session.plant().problem().tasks[ceiling->task];
    result.diagnosis = {session.estimate(ceiling->scored),
                        task.name,
                        task.require[ceiling->constraint],
                        ceiling->first_step,
                        ceiling->last_step,
                        ceiling->worst_step};
    if (ceiling->scored.failure_rate() == 0) result.diagnosis = {result.diagnosis->estimate};
  }
  if (!outcome.assessment) return;

  const Menu menu(session.plant());
  const Estimates found = session.estimates(*outcome.assessment);
  result.certificate = found.success;
  // A quick design's samples were of other runs, or of the same in another order.
  if (outcome.assessment->success.scored.design == outcome.design) result.safety = found.safety;
  result.design = menu.tabulate(outcome.design);
  result.cost = space.pricing().total(outcome.design);
  if (result.risk) put_runs_in_order(menu, result);
  space.annotate(outcome.design, result.design);
  for (const std::string& name : outcome.design.empty() ? std::vector<std::string>{} : result.design.free) {
    result.run.notes.push_back(fmt::format(
        "{} is free: under this model its value changes nothing, so use any that is allowed and easy to reach",
        expr::quote(name)));
  }
  session.comment_on(outcome.design, result.certificate, result.run);
}

void explain(const Outcome& outcome, bool is_interrupted, const Plant& plant, const DesignSpace& space,
             Selection& result) {
  const auto conclude = [&](Status status, std::string reason) {
    result.status = status;
    result.reason = std::move(reason);
  };
  const bool is_certified = outcome.ending == Ending::kCertified;
  result.next = result.design.points.empty() ? (is_certified ? Next::kDeploy : Next::kChange) : Next::kMeasure;
  if (is_interrupted && !outcome.is_complete) {
    conclude(Status::kInterrupted, fmt::format("The search was interrupted. This is its best design so far, which is "
                                               "{}certified; --resume goes on from the checkpoint.",
                                               is_certified ? "" : "not "));
  } else if (is_certified) {
    const std::string safety =
        fmt::format(", and all runs keep their limits with probability above {:.10g}", 1 - result.risk.value_or(0));
    conclude(
        Status::kCertified,
        fmt::format(
            "Under the model, all tasks succeed together with probability above {:.10g}{}, at {:.10g}% confidence.{}",
            result.target, outcome.assessment && outcome.assessment->safety ? safety : "",
            100 * plant.goal().confidence,
            outcome.is_complete ? ""
                                : fmt::format(" The time limit ended the search for fewer {}s.", space.traits().item)));
  } else if (!outcome.is_complete) {
    conclude(Status::kLimit,
             "The time limit ran out before a design was certified. This is the best so far; --resume goes on from the "
             "checkpoint.");
  } else if (outcome.ending == Ending::kUnproven) {
    conclude(Status::kUncertified, fmt::format("The paper's rule was met on the {} samples that the search optimised "
                                               "on. The design is not certified, and may be below the target.",
                                               kPaperSamples));
  } else if (outcome.ending == Ending::kExhausted) {
    if (!is_worth_measuring(result, false)) result.next = Next::kChange;
    conclude(Status::kLimit, why_exhausted(plant, space, result));
  } else {
    if (!is_worth_measuring(result, outcome.ending == Ending::kConfined)) result.next = Next::kChange;
    conclude(Status::kUnreachable, why_short(outcome, space.traits().item, result));
  }
  const bool has_failed =
      result.status == Status::kUnreachable || (result.status == Status::kLimit && outcome.is_complete);
  if (const std::string solves = blame_solves(result.certificate); has_failed && !solves.empty())
    result.reason = solves + " That may be the cause, so try more mpc.iterations first. " + result.reason;
}

void weigh_doubts(Selection& result) {
  if (result.doubts.empty() || result.status == Status::kInterrupted) return;
  const auto decisive = std::ranges::find_if(result.doubts, &Doubt::is_decisive);
  const std::string mend = result.doubts[0].change;
  if (result.status == Status::kCertified && decisive != result.doubts.end()) {
    result.status = Status::kDoubtful;
    result.reason =
        fmt::format("The design passes under the model as written, but not {}. {} Then select again.",
                    decisive->nats > 0 ? "under one that the logs clearly prefer" : "with finer integration", mend);
    result.next = Next::kChange;
  } else if (result.status == Status::kUnreachable || result.next == Next::kChange) {
    result.reason += " But the model is in doubt, and may be the cause, so mend that first. " + mend;
    result.next = Next::kChange;
  }
}

}  // namespace dsml::engine
