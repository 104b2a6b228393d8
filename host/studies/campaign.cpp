// Plays the loop of selecting, measuring and refitting against the problem's `truth`.
#include <fmt/format.h>

#include "host/design/pricing.hpp"
#include "host/inference/fitting/free_parameters.hpp"
#include "host/report/wording.hpp"
#include "host/studies/studies.hpp"
#include "host/studies/true_plant.hpp"
#include "host/studies/worksheet.hpp"

namespace dsml::engine {
namespace {

/// Under plausible kernels the target may look out of reach only because of kernels that the next
/// measurements rule out. So unless most of them agree, it has to look so for this many rounds.
constexpr int kHopelessRounds = 5;

bool is_hopeless(const Selection& selection, int rounds_in_a_row) {
  if (selection.status != Status::kUnreachable) return selection.status == Status::kDoubtful;
  // Each run widens where the next is safe, unless even knowing g would not do.
  if (selection.risk && (!selection.diagnosis || selection.diagnosis->estimate.upper >= selection.target)) return false;
  return selection.certificate.kernels != "plausible" || rounds_in_a_row >= kHopelessRounds ||
         (selection.diagnosis && selection.diagnosis->estimate.upper < 0.5);
}

CampaignRound summarise(const Selection& selection, int measured) {
  CampaignRound round{static_cast<int>(selection.design.points.size()), measured, selection.certificate.probability};
  for (const StateModel& state : selection.model) {
    if (state.gp) round.kernels.push_back(describe_kernel(*state.gp));
  }
  return round;
}

}  // namespace

Campaign play_campaign(const Plant& plant, const Options& options, ProcessGroup& group) {
  const Menu menu(plant);
  Dataset dataset = load_dataset(plant);
  TruePlant rig(plant, options.seed);
  Campaign result;
  Design measured;
  Options round_options = options;
  round_options.checkpoint.clear();
  const Aim aim = options.batch == 0 ? Aim::kCheapestDesign : Aim::kNextMeasurements;
  SharedPosterior last_model;
  for (int left = plant.goal().max_points, unreachable = 0;; ++round_options.seed) {
    const Selection selection = select_design(plant, dataset, round_options, group, aim, measured);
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
                          ? fmt::format("The campaign used up design.max_points = {} {}s.", plant.goal().max_points,
                                        report::words_for(selection.design).measurement)
                          : selection.reason;
      result.certificate = selection.certificate;
      result.model = selection.model;
      result.parameters = selection.parameters;
      result.doubts = selection.doubts;
      result.next = is_cut_short ? Next::kChange : selection.next;
      last_model = selection.prepared;
      break;
    }
    Design chosen = menu.read(most_valuable_first(selection));
    chosen.items.resize(count);
    rig.measure(chosen, *selection.prepared, dataset);
    std::ranges::copy(chosen.items, std::back_inserter(measured.items));
    left -= count;
  }
  result.run.seed = options.seed;
  result.measured = menu.tabulate(measured);
  result.cost = Pricing(plant).total(measured);
  result.unsafe_runs = rig.unsafe_runs();

  if (!last_model) return result;
  Session session(plant, last_model, options, group, Use::kEvaluation, Dynamics::kTruth);
  result.simulated = session.evaluate({}).success;
  return result;
}

}  // namespace dsml::engine
