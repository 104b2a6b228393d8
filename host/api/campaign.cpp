// Plays the loop of selecting, measuring and refitting against the problem's `truth`.
#include <fmt/format.h>

#include "host/api/select.hpp"
#include "host/fitting/free_parameters.hpp"
#include "host/numeric/statistics.hpp"
#include "host/report/csv.hpp"

namespace dsml {
namespace {

constexpr std::uint64_t kNoiseSequence = 1U << 30U;

/// Under plausible kernels the target may look out of reach only because of kernels that the next
/// measurements rule out. So unless most of them agree, it has to look so for this many rounds.
constexpr int kHopelessRounds = 5;

bool is_hopeless(const Selection& selection, int rounds_in_a_row) {
  if (selection.status != Status::kUnreachable) return false;
  return selection.certificate.kernels != "plausible" || rounds_in_a_row >= kHopelessRounds ||
         (selection.diagnosis && selection.diagnosis->estimate.upper < 0.5);
}

/// The true plant, as far as measurements go.
class Rig {
 public:
  Rig(const model::Plant& plant, std::uint64_t seed)
      : plant_(plant), plan_(api::check_tasks(plant, model::Dynamics::kTruth)), random_(seed, kNoiseSequence) {}

  void measure(const model::Locations& locations, const api::PreparedModel& model, model::Dataset& dataset) {
    // Where noise_std or sensor_std is not given, the first estimate of it stands for the true noise.
    if (noise_stds_.empty()) {
      for (const int part : plant_.gp_parts()) noise_stds_.push_back(model.controller.states[part].noise_std);
      sensor_stds_ = model.dataset.sensor_stds;
      dataset.sources.emplace_back("measurement");
    }
    const model::MeasurementNoise sensors(plant_, model.controller.processes, sensor_stds_);
    for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
      const std::vector<double> added = sensors.variances(gp, locations);
      std::vector<double> values = plan_.true_values(gp, locations);
      for (std::size_t point = 0; point < values.size(); ++point) {
        values[point] += std::hypot(noise_stds_[gp], std::sqrt(added[point])) * random_.normal();
      }
      dataset.gps[gp].append(plan_.features(gp, locations), values, added);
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
  std::vector<double> sensor_stds_;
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
  const api::Aim aim = options.batch == 0 ? api::Aim::kSmallestDesign : api::Aim::kNextMeasurements;
  api::SharedModel last_model;
  for (int left = plant.goal().max_points, unreachable = 0;; ++round_options.seed) {
    const Selection selection = api::select_design(plant, dataset, round_options, group, aim);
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
      result.reason = is_cut_short ? fmt::format("The campaign used up design.max_points = {} measurements.",
                                                 plant.goal().max_points)
                                   : selection.reason;
      result.certificate = selection.certificate;
      result.model = selection.model;
      last_model = selection.prepared;
      break;
    }
    Design next = report::most_valuable_first(selection);
    next.points.resize(count);
    const model::Locations chosen = api::to_locations(plant, next);
    rig.measure(chosen, *selection.prepared, dataset);
    measured.insert(measured.end(), chosen.begin(), chosen.end());
    left -= count;
  }
  result.run.seed = options.seed;
  result.measured = api::to_design(plant, measured);

  if (!last_model) return result;
  api::Session session(plant, last_model, options, group, api::Use::kEvaluation, model::Dynamics::kTruth);
  result.simulated = session.evaluate({}, options.samples);
  return result;
}

}  // namespace

Campaign campaign(const Problem& problem, const Options& options) {
  return api::on_all_ranks(options, [&](backend::ProcessGroup& group) { return play(problem, options, group); });
}

}  // namespace dsml
