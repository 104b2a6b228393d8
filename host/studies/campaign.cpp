#include "host/studies/campaign.hpp"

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

class TruthLab : public Lab {
 public:
  TruthLab(const Plant& plant, const Options& options, ProcessGroup& group)
      : plant_(plant), options_(options), group_(group), dataset_(load_dataset(plant)), truth_(plant, options.seed) {}

  [[nodiscard]] const Plant& plant() const override { return plant_; }
  [[nodiscard]] const Dataset& dataset() const override { return dataset_; }

  void measure(const Design& design, const Posterior& model) override {
    truth_.measure(design, model, dataset_);
    std::ranges::copy(design.items, std::back_inserter(done.measured.items));
    done.unsafe_runs = truth_.unsafe_runs();
  }

  /// A mend would change the truth too.
  bool mend(const Doubt& /*doubt*/) override { return false; }

  void conclude(const SharedPosterior& model, Campaign& result) override {
    result.simulated =
        Session(plant_, model, options_, group_, Use::kEvaluation, Dynamics::kTruth).evaluate({}).success;
  }

 private:
  const Plant& plant_;
  const Options& options_;
  ProcessGroup& group_;
  Dataset dataset_;
  TruePlant truth_;
};

}  // namespace

Campaign run_campaign(Lab& lab, const Options& options, ProcessGroup& group) {
  Campaign result;
  Options round_options = options;
  round_options.checkpoint.clear();
  round_options.resume = false;
  const Aim aim = options.batch == 0 ? Aim::kCheapestDesign : Aim::kNextMeasurements;
  for (int unreachable = 0;;) {
    const Plant& plant = lab.plant();
    round_options.seed = options.seed + lab.done.rounds.size();
    const Selection selection = select_design(plant, lab.dataset(), round_options, group, aim, lab.done.measured);
    round_options.notice = {};
    if (selection.status == Status::kInterrupted) throw Cancelled();
    if (!selection.doubts.empty() && lab.mend(selection.doubts[0])) {
      result.mends.push_back(selection.doubts[0].change);
      continue;
    }
    const auto planned = static_cast<int>(selection.design.points.size());
    // Under a poor first model the target can look far off; measuring is how the model improves.
    unreachable = selection.status == Status::kUnreachable ? unreachable + 1 : 0;
    const bool gives_up = is_hopeless(selection, unreachable);
    const int left = std::max(0, plant.goal().max_points - lab.done.measured.size());
    const int count = gives_up ? 0 : std::min({planned, left, options.batch > 0 ? options.batch : planned});
    lab.done.rounds.push_back(summarise(selection, count));
    if (count > 0) {
      Design chosen = Menu(plant).read(most_valuable_first(selection));
      chosen.items.resize(count);
      lab.measure(chosen, *selection.prepared);
      continue;
    }
    const bool is_cut_short = planned > 0 && !gives_up;
    result.run = selection.run;
    result.run.seed = options.seed;
    result.status = is_cut_short ? Status::kLimit : selection.status;
    result.reason = is_cut_short ? fmt::format("The campaign used up design.max_points = {} {}s.",
                                               plant.goal().max_points, report::words_for(selection.design).measurement)
                                 : selection.reason;
    result.next = result.status == Status::kCertified ? Next::kDeploy : Next::kChange;
    result.certificate = selection.certificate;
    result.model = selection.model;
    result.parameters = selection.parameters;
    result.doubts = selection.doubts;
    result.rounds = lab.done.rounds;
    result.measured = Menu(plant).tabulate(lab.done.measured);
    result.cost = Pricing(plant).total(lab.done.measured);
    result.unsafe_runs = lab.done.unsafe_runs;
    if (selection.prepared) lab.conclude(selection.prepared, result);
    return result;
  }
}

Campaign play_campaign(const Plant& plant, const Options& options, ProcessGroup& group) {
  TruthLab lab(plant, options, group);
  return run_campaign(lab, options, group);
}

}  // namespace dsml::engine
