#include "host/studies/filtered_scores.hpp"

#include "host/inference/filtering/findings.hpp"
#include "host/studies/scorer.hpp"

namespace dsml::engine {
namespace {

/// Scores each reading from instant `first` on, and takes in those before `end`.
std::vector<Scorer> score_pass(const Plant& plant, const FilterSetup& known, const std::vector<Episode>& episodes,
                               int first, int end, std::vector<FreeRun>* courses, std::vector<HiddenPath>* hidden) {
  const auto is_taken = [&](LogFilter::Place place, int /*sensor*/, const Innovation& /*found*/) {
    return place.instant < end;
  };
  const LogFilter pilot(plant, known.settings, known.joint->sites);
  const FilterSetup belief = with_sites_along(
      known, count_shared_parameters(plant),
      pilot.find_paths(episodes, std::span(known.joint->normal).first(pilot.size()), known.settings, {is_taken}));
  const LogFilter filter(plant, belief.settings, belief.joint->sites);
  std::vector<Scorer> scorers;
  for (const State& sensor : plant.sensors()) scorers.emplace_back(sensor.period);
  int steps = 0;
  for (const Episode& episode : episodes) steps += episode.steps();
  HiddenPaths paths(plant, filter, belief.covariance, hidden == nullptr ? 0 : steps);

  const auto score = [&](LogFilter::Place place, int sensor, double predicted, double reach) {
    if (place.instant < first || plant.sensors()[sensor].hidden) return;
    const double logged = (*place).signals[sensor];
    scorers[sensor].add(logged, predicted, {predicted - reach, predicted + reach});
    if (courses == nullptr) return;
    record((*courses)[sensor], {logged, predicted, predicted - reach, predicted + reach, NAN});
    if (place.instant == place.episode.steps()) record((*courses)[sensor], {NAN, NAN, NAN, NAN, NAN});
  };
  const auto on_reading = [&](LogFilter::Place place, int sensor, const Innovation& found) {
    score(place, sensor, found.predicted,
          numeric::kCentralReach * std::sqrt(found.variance + variance_through(belief.covariance, found.slopes)));
    return is_taken(place, sensor, found);
  };
  for (const Episode& episode : episodes) {
    const std::vector<Episode> one = {episode};
    const auto lost =
        filter.run(one, belief.joint->normal, belief.settings, FilterUse::kSlopes, {on_reading, std::ref(paths), true});
    for (int instant = lost ? lost->instant + 1 : episode.steps() + 1; instant <= episode.steps(); ++instant) {
      for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) score({episode, instant}, sensor, INFINITY, 0);
    }
  }
  if (hidden != nullptr) *hidden = std::move(paths.paths);
  return scorers;
}

}  // namespace

void score_by_filter(const Plant& plant, const FilterSetup& belief, const std::vector<Episode>& episodes, int warm,
                     Validation& result) {
  const int first = std::max(1, warm);
  std::vector<FreeRun> courses(plant.sensor_count());
  const std::vector<Scorer> steps =
      score_pass(plant, belief, episodes, first, std::numeric_limits<int>::max(), nullptr, &result.hidden);
  const std::vector<Scorer> runs = score_pass(plant, belief, episodes, first, first, &courses, nullptr);
  for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
    if (steps[sensor].count() == 0) continue;
    result.states.push_back({plant.sensors()[sensor].name,
                             steps[sensor].count(),
                             {steps[sensor].score(), runs[sensor].score()},
                             {},
                             std::move(courses[sensor])});
  }
  if (!result.states.empty()) return;
  throw InputError("--warm", "no reading is left to score after so many rows", "give fewer, or a longer log");
}

}  // namespace dsml::engine
