#include "host/studies/doubts.hpp"

#include <fmt/format.h>

#include "host/certify/reported_samples.hpp"
#include "host/doubt/trial.hpp"
#include "host/plant/validate.hpp"

namespace dsml::engine {
namespace {

constexpr int kRefinement = 4;
constexpr int kFirstPairs = 32;
/// Finer steps get a second look if they move a constraint by this share of its spread, within so many spreads of its
/// limit.
constexpr double kTellingShift = 0.1;
constexpr double kNearSpreads = 4;
/// That look takes the pairs that show this many failures at the target, within a count and a cost.
constexpr double kPairedFailures = 20;
constexpr double kMostPairs = 4000;
constexpr double kPairedCost = 4e10;

using WorstValues = std::vector<std::vector<double>>;

bool moves_near_a_limit(const WorstValues& given, const WorstValues& finer) {
  for (std::size_t constraint = 0; constraint < given[0].size(); ++constraint) {
    std::vector<double> values;
    double squares = 0;
    double highest = -INFINITY;
    for (std::size_t sample = 0; sample < given.size(); ++sample) {
      const auto [low, high] = std::minmax(given[sample][constraint], finer[sample][constraint]);
      if (low <= 0 && high > 0 && std::isinf(high)) return true;
      if (std::isinf(high)) continue;
      values.push_back(given[sample][constraint]);
      squares += (high - low) * (high - low) / static_cast<double>(given.size());
      highest = std::max(highest, high);
    }
    const double spread = values.size() < 2 ? 0 : numeric::standard_deviation(values);
    if (std::sqrt(squares) > kTellingShift * spread && highest > -kNearSpreads * std::max(spread, std::sqrt(squares)))
      return true;
  }
  return false;
}

/// What finer steps add to the share of successes. 0 unless the pairs that differ bear it out.
double paired_gain(const WorstValues& given, const WorstValues& finer) {
  const auto holds = [](const std::vector<double>& row) {
    return std::ranges::all_of(row, [](double value) { return value <= 0; });
  };
  int gain = 0;
  int differing = 0;
  for (std::size_t sample = 0; sample < given.size(); ++sample) {
    const int change = int{holds(finer[sample])} - int{holds(given[sample])};
    gain += change;
    differing += change * change;
  }
  return gain * gain >= 4 * differing ? gain / static_cast<double>(given.size()) : 0;
}

}  // namespace

std::optional<Doubt> doubt_integration(Session& session, const Design& design, std::array<double, 2> found,
                                       Dynamics dynamics) {
  const Plant& plant = session.plant();
  auto mended = std::make_shared<Problem>(plant.problem());
  mended->substeps = std::min(kMaxSubsteps, kRefinement * mended->substeps);
  if (!plant.has_rates() || mended->substeps == plant.problem().substeps) return std::nullopt;
  std::optional<Plant> finer;
  std::optional<Plan> plan;
  try {
    plan = session.posterior().plan(finer.emplace(*mended), dynamics, design.sizes().points > 0);
  } catch (const InputError&) {
    return std::nullopt;  // it would pass the limit on a step's size
  }
  const Sampling sampling = session.sampling();
  Simulator simulator(*plan, sampling.pilot.seed(), sampling.pilot.threads());
  ReportedSamples ours(sampling, design, kernels::Stream::kEvaluation);
  ReportedSamples theirs({simulator, simulator, sampling.choice, sampling.plants}, design,
                         kernels::Stream::kEvaluation);

  bool changes_verdict = false;
  std::array<double, 2> refined = found;
  for (const Question question : {Question::kSuccess, Question::kSafety}) {
    const auto index = static_cast<int>(question);
    if (!moves_near_a_limit(ours.worst(question, kFirstPairs), theirs.worst(question, kFirstPairs))) continue;
    const double allowed = sampling.allowed.at(index);
    const auto pairs = static_cast<int>(
        std::min({kPairedFailures / allowed, kMostPairs, kPairedCost / sampling.reported_cost(design.sizes())}));
    refined.at(index) =
        std::clamp(found.at(index) + paired_gain(ours.worst(question, pairs), theirs.worst(question, pairs)), 0.0, 1.0);
    changes_verdict = changes_verdict || (refined.at(index) < 1 - allowed) != (found.at(index) < 1 - allowed);
  }
  if (!changes_verdict) return std::nullopt;
  const int moved = std::fabs(refined[1] - found[1]) > std::fabs(refined[0] - found[0]) ? 1 : 0;
  return Doubt{
      fmt::format("Set substeps = {} or more: with such finer integration, {} with probability {:.3f}, and not {:.3f}.",
                  mended->substeps, moved == 0 ? "the tasks succeed" : "the runs keep their limits", refined.at(moved),
                  found.at(moved)),
      0, refined[0], refined.at(moved) < found.at(moved), mended};
}

std::vector<Doubt> doubt_model(const Plant& plant, const Posterior& posterior, const Options& options,
                               std::vector<std::string>& notes) {
  std::vector<Doubt> doubts;
  std::ranges::transform(find_rivals(plant, posterior, options, notes), std::back_inserter(doubts), &Rival::doubt);
  return doubts;
}

std::vector<Doubt> doubt_design(Session& session, const Outcome& outcome, const Options& options,
                                std::vector<std::string>& notes) {
  std::vector<Doubt> doubts;
  // Rivals make up for coarse steps as best they can, so those are mended first.
  if (const std::optional<Assessment>& found = outcome.assessment;
      found && found->success.scored.design == outcome.design) {
    const double safety =
        found->safety && outcome.design.sizes().runs > 0 ? found->safety->scored.tally.probability() : 1;
    if (const auto doubt =
            doubt_integration(session, outcome.design, {found->success.scored.tally.probability(), safety}))
      doubts.push_back(*doubt);
  }
  for (Rival& rival : find_rivals(session.plant(), session.posterior(), options, notes)) {
    if (outcome.ending == Ending::kCertified)
      try_design(session.plant(), session.posterior(), session.simulator(), outcome.design, options, rival);
    doubts.push_back(rival.doubt);
  }
  return doubts;
}

}  // namespace dsml::engine
