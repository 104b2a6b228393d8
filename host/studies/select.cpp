// `select`, from the plant and its logs to the result.
#include <fmt/format.h>

#include <chrono>

#include "host/search/checkpoint.hpp"
#include "host/studies/doubts.hpp"
#include "host/studies/scored_logs.hpp"
#include "host/studies/selection.hpp"
#include "host/studies/studies.hpp"

namespace dsml::engine {

/// Once this share of the time limit has gone, the search stops trying to save.
constexpr double kHurryShare = 0.6;

Selection select_design(const Plant& plant, const Dataset& dataset, const Options& given, ProcessGroup& group, Aim aim,
                        const Design& earlier) {
  make_threads(given);
  const auto has_used = [&, start = std::chrono::steady_clock::now()](double share) {
    return given.time_limit &&
           std::chrono::steady_clock::now() - start > std::chrono::duration<double>(share * *given.time_limit);
  };
  bool may_stop = true;
  bool heeds_clock = true;
  Options options = given;
  options.cancelled = [&] {
    return may_stop && ((given.cancelled && given.cancelled()) || (heeds_clock && has_used(1)));
  };

  // Mistakes in the tasks, the design's space and the checkpoint show before a long fit.
  const DesignGoal& goal = plant.goal();
  const Plan outline = outline_plan(plant);
  const std::unique_ptr<DesignSpace> space = DesignSpace::of(plant, outline.coordinate_scales);
  space->use_up(earlier);
  const Checkpoint checkpoint{plant, dataset, *space, options, name_of(kernels_in_use(plant, dataset, options.model))};
  bool is_saved = options.resume && std::filesystem::exists(options.checkpoint);
  const SearchState start = is_saved ? checkpoint.load(outline) : SearchState{};

  const auto save = [&](const SearchState& state) {
    if (!options.checkpoint.empty() && group.rank() == 0) checkpoint.save(state);
    is_saved = true;
  };
  const SearchHooks hooks{save, [&] { return options.time_limit && group.any(has_used(kHurryShare)); }};

  Selection result{.run = host_run(options),
                   .target = 1 - goal.delta,
                   .design = Menu(plant).tabulate({}),
                   .certificate = {.confidence = goal.confidence},
                   .risk = Menu(plant).risk()};
  const ScoredLogs holdout(plant, plant.problem().holdout);
  std::optional<Session> session;
  std::optional<Search> search;
  bool is_interrupted = false;
  try {
    group.together([&] {
      if (options.progress) options.progress({"preparing the model"});
      result.prepared = std::make_shared<Posterior>(plant, dataset, options, Scrutiny::kControllers);
      result.model = result.prepared->controller.states;
      result.parameters = result.prepared->parameters;
      result.hidden = result.prepared->hidden;
      result.run = session.emplace(plant, result.prepared, options, group, Use::kSearch).run();
      space->adapt(session->sampling());
      std::ranges::copy(space->notes(), std::back_inserter(result.run.notes));
      session->tell_if_slow(result.run);
      search.emplace(session->sampling(), *space, goal, options, start, aim, hooks).run();
    });
  } catch (const Cancelled&) {
    is_interrupted = !group.any(has_used(1));
    if (!is_saved) save({});
  }

  // No time limit lets a certificate out untested.
  Outcome outcome = search ? search->outcome() : Outcome{};
  heeds_clock = false;
  try {
    group.together([&] {
      if (!session || is_interrupted || (!outcome.is_complete && outcome.ending != Ending::kCertified)) return;
      const bool goes_on =
          aim == Aim::kNextMeasurements && !outcome.design.empty() && outcome.ending != Ending::kUnreachable;
      if (!goes_on) result.doubts = doubt_design(*session, outcome, options, result.run.notes);
      result.holdout = holdout.score(*result.prepared, options, result.run).states;
    });
  } catch (const Cancelled&) {
    is_interrupted = true;
    outcome.is_complete = false;
  }

  // What is left is quick, and belongs to the result even of a search that was stopped.
  may_stop = false;
  if (session) describe(outcome, *session, *space, result);
  explain(outcome, is_interrupted, plant, *space, result);
  weigh_doubts(result);
  return result;
}

}  // namespace dsml::engine
