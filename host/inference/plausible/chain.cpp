#include "host/inference/plausible/chain.hpp"

#include <algorithm>

namespace dsml::engine {
namespace {

constexpr int kLangevinSteps = 2;
constexpr int kMostRedraws = 5;
constexpr int kLeaps = 2;
constexpr double kWantedAcceptance = 0.5;
constexpr double kTuningRate = 0.4;
constexpr double kLeastPace = 1e-3;
/// A leap is a Langevin step from a landmark, at this pace.
constexpr double kLeapPace = 0.5;
constexpr double kLeapVariance = kLeapPace * (2 - kLeapPace);
/// A leap changes a landmark's family in this many of its terms, on average.
constexpr double kFamilyChanges = 0.6;
constexpr int kMostNewtonSteps = 12;
constexpr int kHalvings = 5;
constexpr double kLeastGain = 0.3;
/// A rougher family fits the same function with a longer lengthscale: by this much, in the order of kOpenFamilies.
constexpr std::array kLogStretches = {1.2, 0.7, 0.0};

std::vector<double> difference(std::vector<double> to, const std::vector<double>& from) {
  std::ranges::transform(to, from, to.begin(), std::minus{});
  return to;
}

Position shifted(Position position, double factor, const std::vector<double>& offset) {
  for (std::size_t index = 0; index < offset.size(); ++index) position.scores[index] += factor * offset[index];
  return position;
}

int roughness(Family family) {
  return static_cast<int>(std::ranges::find(kOpenFamilies, family) - kOpenFamilies.begin());
}

Family another_family(Family family, numeric::Random& random) {
  constexpr int kCount = kOpenFamilies.size();
  return kOpenFamilies[(roughness(family) + 1 + random.below(kCount - 1)) % kCount];
}

double change_chance(const KernelPrior& prior) {
  int open = 1;
  for (int term = 0; term < prior.term_count(); ++term) open += prior.is_open(term) ? 1 : 0;
  return kFamilyChanges / open;
}

}  // namespace

void Landmarks::add(Position position, const LocalShape& shape) {
  places_.emplace_back(shifted(std::move(position), kLeapPace, shape.step), shape);
}

void Landmarks::add(const Landmarks& others) {
  places_.insert(places_.end(), others.places_.begin(), others.places_.end());
}

Position Landmarks::draw(const KernelPrior& prior, numeric::Random& random) const {
  const auto& [centre, shape] = places_[random.below(static_cast<int>(places_.size()))];
  Position position = shifted(centre, 1, shape.draw_offset(kLeapVariance, random));
  const double chance = change_chance(prior);
  for (int term = 0; term < prior.term_count(); ++term) {
    Family& family = position.families[term];
    if (prior.is_open(term) && random.uniform() < chance) family = another_family(family, random);
  }
  return position;
}

double Landmarks::log_density(const KernelPrior& prior, const Position& position) const {
  const double chance = change_chance(prior);
  const double for_each_change = std::log(chance / (kOpenFamilies.size() - 1) / (1 - chance));
  std::vector<double> logarithms;
  logarithms.reserve(places_.size());
  std::vector<double> offset(position.scores.size());
  for (const auto& [centre, shape] : places_) {
    std::ranges::transform(position.scores, centre.scores, offset.begin(), std::minus{});
    double logarithm = shape.log_density(offset, kLeapVariance);
    for (int term = 0; term < prior.term_count(); ++term) {
      if (position.families[term] != centre.families[term]) logarithm += for_each_change;
    }
    logarithms.push_back(logarithm);
  }
  return numeric::log_sum_exp(logarithms);
}

Chain::Chain(const Density& density, const Landmarks& landmarks, const ChainState& state, numeric::Random random)
    : density_(density),
      landmarks_(landmarks),
      random_(random),
      point_(density.evaluate(state.position)),
      pace_(state.pace) {}

double Chain::sweep_cost(const Density& density) {
  const int trials = std::min(kMostRedraws, density.prior().term_count()) + kLeaps + 1;
  return (trials * density.evaluation_cost()) + ((kLangevinSteps + 1) * density.shape_cost());
}

const LocalShape& Chain::shape() {
  if (!shape_) shape_ = density_.shape_at(point_);
  return *shape_;
}

void Chain::move_to(Evaluated point, std::optional<LocalShape> shape) {
  point_ = std::move(point);
  shape_ = std::move(shape);
}

void Chain::redraw_term(int term) {
  Position position = point_.position;
  density_.prior().redraw(term, position, random_);
  Evaluated trial = density_.evaluate(std::move(position), &point_);
  if (accepts(trial.log_likelihood - point_.log_likelihood)) move_to(std::move(trial));
}

void Chain::change_family(int term, bool is_greedy) {
  const KernelPrior& prior = density_.prior();
  if (!prior.is_open(term)) return;
  Position position = point_.position;
  position.families[term] = another_family(position.families[term], random_);
  // The same share on the way back undoes the stretch, so the move is its own reverse.
  const double stretch =
      1.5 * random_.uniform() *
      (kLogStretches[roughness(position.families[term])] - kLogStretches[roughness(point_.position.families[term])]);
  for (std::size_t index = 0; index < position.scores.size(); ++index) {
    const Variable& variable = prior.variables()[index];
    if (variable.parameter.belongs_to(term) && variable.parameter.kind == Hyperparameter::Kind::kLengthscale) {
      position.scores[index] += stretch / variable.width;
    }
  }
  Evaluated trial = density_.evaluate(std::move(position), &point_);
  const double gain = trial.log_density() - point_.log_density();
  if (is_greedy ? gain > 0 : accepts(gain)) move_to(std::move(trial));
}

void Chain::leap() {
  const KernelPrior& prior = density_.prior();
  Evaluated trial = density_.evaluate(landmarks_.draw(prior, random_));
  if (accepts(trial.log_density() - landmarks_.log_density(prior, trial.position) - point_.log_density() +
              landmarks_.log_density(prior, point_.position))) {
    move_to(std::move(trial));
  }
}

/// Crank and Nicolson's form, which a normal posterior would accept at any pace.
bool Chain::langevin_step() {
  const double pace = std::min(1.0, pace_ * std::exp((2 * random_.uniform()) - 1));
  const double variance = pace * (2 - pace);
  const std::vector<double> offset = shape().draw_offset(variance, random_);
  Evaluated trial = density_.evaluate(shifted(shifted(point_.position, pace, shape().step), 1, offset));
  if (!std::isfinite(trial.log_likelihood)) return false;
  LocalShape there = density_.shape_at(trial);
  const std::vector<double> back = difference(point_.position.scores, shifted(trial.position, pace, there.step).scores);
  if (!accepts(trial.log_density() + there.log_density(back, variance) - point_.log_density() -
               shape().log_density(offset, variance))) {
    return false;
  }
  move_to(std::move(trial), std::move(there));
  return true;
}

void Chain::sweep() {
  const int terms = density_.prior().term_count();
  for (const int term : random_.choose(kMostRedraws, terms)) redraw_term(term);
  change_family(random_.below(terms), false);
  for (int count = 0; count < kLeaps && !landmarks_.empty(); ++count) leap();
  accepted_steps_ = 0;
  for (int step = 0; step < kLangevinSteps && is_possible() && !point_.position.scores.empty(); ++step) {
    accepted_steps_ += langevin_step() ? 1 : 0;
  }
}

void Chain::tuning_sweep() {
  sweep();
  const double surplus = (static_cast<double>(accepted_steps_) / kLangevinSteps) - kWantedAcceptance;
  pace_ = std::clamp(pace_ * std::exp(2 * kTuningRate * surplus), kLeastPace, 1.0);
}

bool Chain::newton_step() {
  const std::vector<double> step = shape().step;
  const double before = point_.log_density();
  // The step was cut short, so it is doubled for as long as that helps, or else halved until it does.
  const Position start = point_.position;
  const auto improves = [&](double factor) {
    Evaluated trial = density_.evaluate(shifted(start, factor, step));
    if (!(trial.log_density() > point_.log_density())) return false;
    move_to(std::move(trial));
    return true;
  };
  const bool is_short = improves(1);
  int power = 1;
  while (power <= kHalvings && improves(std::ldexp(1.0, is_short ? power : -power)) == is_short) ++power;
  return point_.log_density() > before + kLeastGain;
}

void Chain::climb() {
  for (int round = 0; round < 2 && is_possible(); ++round) {
    int steps = 0;
    while (steps < kMostNewtonSteps && newton_step()) ++steps;
    for (int term = 0; round == 0 && term < 2 * density_.prior().term_count(); ++term) change_family(term / 2, true);
  }
}

}  // namespace dsml::engine
