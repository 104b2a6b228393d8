// Plays the loop of selecting, measuring and refitting against the problem's `truth`.
#include <fmt/format.h>

#include "host/api/select.hpp"
#include "host/fitting/free_parameters.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml {
namespace {

constexpr std::uint64_t kNoiseSequence = 1U << 30U;

/// The `count` points that the design would miss most.
model::Locations most_valuable(const Selection& selection, int count) {
  std::vector<int> order = numeric::indices(static_cast<int>(selection.design.points.size()));
  if (selection.without_point.size() == order.size()) {
    std::ranges::stable_sort(order, {}, [&](int point) { return selection.without_point[point].probability; });
  }
  model::Locations locations;
  for (const int point : std::span(order).first(count)) {
    locations.insert(locations.end(), selection.design.points[point].begin(), selection.design.points[point].end());
  }
  return locations;
}

/// The true plant, as far as measurements go.
class Rig {
 public:
  Rig(const model::Plant& plant, std::uint64_t seed)
      : plant_(plant), plan_(api::check_tasks(plant, model::Dynamics::kTruth)), random_(seed, kNoiseSequence) {}

  void measure(const model::Locations& locations, const std::vector<StateModel>& model, model::Dataset& dataset) {
    // Where noise_std is not given, the first estimate of it stands for the true noise.
    if (noise_stds_.empty()) {
      for (const int state : plant_.gp_states()) noise_stds_.push_back(model[state].noise_std);
      dataset.sources.emplace_back("measurement");
    }
    for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
      model::Observations& data = dataset.gps[gp];
      data.points = data.points.stacked_on(plan_.features(gp, locations));
      for (const double value : plan_.true_values(gp, locations)) {
        data.targets.push_back(value + (noise_stds_[gp] * random_.normal()));
      }
    }
    for (int point = 0; point < plan_.point_count(locations); ++point) {
      dataset.origins.push_back({static_cast<int>(dataset.sources.size()) - 1, ++count_, false});
    }
  }

 private:
  const model::Plant& plant_;
  model::Plan plan_;
  numeric::Random random_;
  std::vector<double> noise_stds_;
  int count_ = 0;
};

CampaignRound summarise(const Selection& selection, int measured) {
  CampaignRound round{static_cast<int>(selection.design.points.size()), measured, selection.certificate.probability};
  for (const StateModel& state : selection.model) {
    if (state.gp) round.kernels.push_back(fitting::describe_kernel(*state.gp));
  }
  return round;
}

Campaign play(const Problem& problem, const Options& options, backend::ProcessGroup& group) {
  const model::Plant plant(problem);
  model::Dataset dataset = model::load_dataset(plant);
  Rig rig(plant, options.seed);
  Campaign result;
  model::Locations measured;
  Options round_options = options;
  round_options.checkpoint.clear();
  for (int left = plant.goal().max_points;; ++round_options.seed) {
    const Selection selection = api::select_design(plant, dataset, round_options, group);
    if (selection.status == Status::kInterrupted) throw Cancelled();
    const auto planned = static_cast<int>(selection.design.points.size());
    // Under a poor first model the target can look far off; measuring is how the model improves.
    const int count = selection.status == Status::kUnreachable
                          ? 0
                          : std::min({planned, left, options.batch > 0 ? options.batch : planned});
    result.rounds.push_back(summarise(selection, count));
    if (count == 0) {
      const bool is_cut_short = planned > 0 && selection.status != Status::kUnreachable;
      result.run = selection.run;
      result.status = is_cut_short ? Status::kLimit : selection.status;
      result.reason = is_cut_short ? fmt::format("The campaign used up design.max_points = {} measurements.",
                                                 plant.goal().max_points)
                                   : selection.reason;
      result.certificate = selection.certificate;
      result.model = selection.model;
      break;
    }
    const model::Locations chosen = most_valuable(selection, count);
    rig.measure(chosen, selection.model, dataset);
    measured.insert(measured.end(), chosen.begin(), chosen.end());
    left -= count;
  }
  result.run.seed = options.seed;
  result.measured = api::to_design(plant, measured);

  const model::Plant learned(fitting::with_model(problem, result.model));
  api::Session session(learned, api::fit_unchecked(learned, dataset, options), options, group, model::Dynamics::kTruth);
  result.simulated = session.evaluate({}, options.samples);
  return result;
}

}  // namespace

Campaign campaign(const Problem& problem, const Options& options) {
  return api::on_all_ranks(options, [&](backend::ProcessGroup& group) { return play(problem, options, group); });
}

}  // namespace dsml
