// Plays the loop of selecting, measuring and refitting against the problem's `truth`.
#include <fmt/format.h>

#include "host/design/pricing.hpp"
#include "host/inference/fitting/free_parameters.hpp"
#include "host/report/csv.hpp"
#include "host/studies/rig.hpp"
#include "host/studies/select.hpp"

namespace dsml {
namespace {

/// Under plausible kernels the target may look out of reach only because of kernels that the next
/// measurements rule out. So unless most of them agree, it has to look so for this many rounds.
constexpr int kHopelessRounds = 5;

bool is_hopeless(const Selection& selection, int rounds_in_a_row) {
  if (selection.status != Status::kUnreachable) return false;
  // Each run widens where the next is safe, unless even knowing g would not do.
  if (selection.risk && (!selection.diagnosis || selection.diagnosis->estimate.upper >= selection.target)) return false;
  return selection.certificate.kernels != "plausible" || rounds_in_a_row >= kHopelessRounds ||
         (selection.diagnosis && selection.diagnosis->estimate.upper < 0.5);
}

CampaignRound summarise(const Selection& selection, int measured) {
  CampaignRound round{static_cast<int>(selection.design.points.size()), measured, selection.certificate.probability};
  for (const StateModel& state : selection.model) {
    if (state.gp) round.kernels.push_back(engine::describe_kernel(*state.gp));
  }
  return round;
}

Campaign play(const Problem& problem, const Options& options, backend::ProcessGroup& group) {
  const engine::Plant plant(problem);
  engine::Dataset dataset = engine::load_dataset(plant);
  engine::Rig rig(plant, options.seed);
  Campaign result;
  engine::Locations measured;
  Options round_options = options;
  round_options.checkpoint.clear();
  const engine::Aim aim = options.batch == 0 ? engine::Aim::kSmallestDesign : engine::Aim::kNextMeasurements;
  engine::SharedModel last_model;
  for (int left = plant.goal().max_points, unreachable = 0;; ++round_options.seed) {
    const Selection selection = engine::select_design(plant, dataset, round_options, group, aim, measured);
    round_options.notice = {};
    if (selection.status == Status::kInterrupted) throw Cancelled();
    const auto planned = static_cast<int>(selection.design.points.size());
    // Under a poor first model the target can look far off; measuring is how the model improves.
    unreachable = selection.status == Status::kUnreachable ? unreachable + 1 : 0;
    const bool gives_up = is_hopeless(selection, unreachable);
    const int count = gives_up ? 0 : std::min({planned, left, options.batch > 0 ? options.batch : planned});
    result.rounds.push_back(summarise(selection, count));
    if (count == 0) {
      const bool is_cut_short = planned > 0 && !gives_up;
      result.run = selection.run;
      result.status = is_cut_short ? Status::kLimit : selection.status;
      result.reason = is_cut_short
                          ? fmt::format("The campaign used up design.max_points = {} {}.", plant.goal().max_points,
                                        plant.has_experiments() ? "runs" : "measurements")
                          : selection.reason;
      result.certificate = selection.certificate;
      result.model = selection.model;
      last_model = selection.prepared;
      break;
    }
    const Design next = report::most_valuable_first(selection);
    engine::Locations chosen = engine::to_locations(plant, next);
    chosen.resize(static_cast<std::size_t>(count) * plant.item_width());
    rig.measure(chosen, *selection.prepared, dataset);
    measured.insert(measured.end(), chosen.begin(), chosen.end());
    left -= count;
  }
  result.run.seed = options.seed;
  result.measured = engine::to_design(plant, measured);
  result.cost = engine::Pricing(plant).total(measured);
  result.unsafe_runs = rig.unsafe_runs();

  if (!last_model) return result;
  engine::Session session(plant, last_model, options, group, engine::Use::kEvaluation, engine::Dynamics::kTruth);
  result.simulated = session.evaluate({}, options.samples).tasks;
  return result;
}

}  // namespace

Campaign campaign(const Problem& problem, const Options& options) {
  return engine::on_all_ranks(options, [&](backend::ProcessGroup& group) { return play(problem, options, group); });
}

}  // namespace dsml
