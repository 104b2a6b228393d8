#include "host/inference/plausible/kernel_posterior.hpp"

#include "host/numeric/hash.hpp"

namespace dsml::engine {
namespace {

/// A longer log is condensed to this many cells: for the chains, and for what a drawn kernel is conditioned on.
constexpr int kChainRows = 200;
constexpr int kConditioningRows = 400;
/// The chains are as many, and their stages as long, as this many operations buy, within limits.
constexpr double kStageCost = 4e9;
constexpr double kFewestChains = 6;
constexpr double kMostChains = 12;
constexpr double kFewestSweeps = 8;
constexpr double kMostSweeps = 20;
constexpr int kTuningStages = 2;
/// Chains that disagree are tuned and observed again, this many times at most, unless their sweeps are dear.
constexpr int kMostRetries = 2;
constexpr int kLandmarksOfAChain = 4;
/// A chain whose mode holds this many nats less than the best, beyond what its wandering explains, is stuck.
constexpr double kStragglerGap = 8;
constexpr int kProbes = 12;
constexpr int kForkThinnings = 3;
constexpr std::uint64_t kDrawStage = 1000;

/// The controller takes the roughest family that, with those rougher still, this share of the kernels has.
constexpr double kRoughShare = 0.35;
/// A named kernel's fit serves the controller if the log pins the logarithm of each value down to this.
constexpr double kPinnedWidth = 0.5;
constexpr int kControllerDigits = 4;

/// Most lie where the plant will go, and the rest on rows of the log.
Matrix choose_probes(const GpEvidence& evidence, numeric::Random random) {
  Matrix probes(kProbes, evidence.data.points.columns());
  for (int probe = 0; probe < kProbes; ++probe) {
    const int row = random.below(evidence.data.rows());
    for (int feature = 0; feature < probes.columns(); ++feature) {
      const Bounds reach = evidence.reach[feature];
      probes(probe, feature) =
          probe % 3 == 0 ? evidence.data.points(row, feature) : std::lerp(reach.low, reach.high, random.uniform());
    }
  }
  return probes;
}

std::vector<double> scores_of(const std::vector<Position>& draws, std::size_t variable) {
  std::vector<double> scores;
  scores.reserve(draws.size());
  for (const Position& draw : draws) scores.push_back(draw.scores[variable]);
  return scores;
}

bool is_pinned_near_fit(const KernelPrior& prior, const std::vector<Position>& draws) {
  for (int term = 0; term < prior.term_count(); ++term) {
    if (prior.is_open(term)) return false;
  }
  for (std::size_t index = 0; index < prior.variables().size(); ++index) {
    const std::vector<double> scores = scores_of(draws, index);
    const double fitted = prior.fitted().scores[index];
    if (prior.variables()[index].width * numeric::standard_deviation(scores) > kPinnedWidth ||
        fitted < numeric::quantile(scores, 0.025) || fitted > numeric::quantile(scores, 0.975)) {
      return false;
    }
  }
  return true;
}

/// Amplitudes and slopes at their root mean square, so that no term that some kernel needs is too faint
/// to learn with. All else is at its mean logarithm.
Hyperparameters widest_of(const KernelPrior& prior, const std::vector<Position>& draws) {
  Position position = prior.fitted();
  for (std::size_t index = 0; index < prior.variables().size(); ++index) {
    const Variable& variable = prior.variables()[index];
    std::vector<double> scores = scores_of(draws, index);
    const bool is_slope = variable.parameter.kind == Hyperparameter::Kind::kLengthscale &&
                          position.families[variable.parameter.term] == Family::kLinear;
    position.scores[index] = numeric::mean(scores);
    if (!is_slope && variable.parameter.kind != Hyperparameter::Kind::kSignal) continue;
    const double power = (is_slope ? -2 : 2) * variable.width;
    for (double& score : scores) score *= power;
    position.scores[index] = (numeric::log_sum_exp(scores) - std::log(static_cast<double>(scores.size()))) / power;
  }
  for (int term = 0; term < prior.term_count(); ++term) {
    std::ptrdiff_t rougher = 0;
    for (const Family family : kOpenFamilies) {
      if (!prior.is_open(term) || static_cast<double>(rougher) >= kRoughShare * static_cast<double>(draws.size()))
        break;
      position.families[term] = family;
      rougher += std::ranges::count(draws, family, [&](const Position& draw) { return draw.families[term]; });
    }
  }
  Hyperparameters values = prior.values_at(position);
  for (const Variable& variable : prior.variables()) {
    variable.parameter.set(values, round_for_print(variable.parameter.get(values), kControllerDigits));
  }
  return values;
}

}  // namespace

KernelPosterior::KernelPosterior(const GpEvidence& evidence, std::uint64_t seed, std::uint64_t key,
                                 const numeric::Threads& threads)
    : density_({evidence.given, evidence.data, evidence.reach, evidence.fitted},
               condense(evidence.data, evidence.fitted_process, kChainRows)),
      conditioning_data_(condense(evidence.data, evidence.fitted_process, kConditioningRows).cells),
      seed_(seed),
      key_(key) {
  const KernelPrior& prior = density_.prior();
  const double affordable = kStageCost / Chain::sweep_cost(density_);
  const auto chains = static_cast<int>(std::clamp(affordable / kMostSweeps, kFewestChains, kMostChains));
  sweeps_ = static_cast<int>(std::clamp(affordable / chains, kFewestSweeps, kMostSweeps));
  numeric::Random random = random_for(0, chains);
  for (int chain = 0; chain < chains; ++chain)
    states_.push_back({chain % 3 == 0 ? prior.fitted() : prior.draw(random)});

  int stage = 0;
  while (stage < kTuningStages) tune(stage++, threads);
  const Matrix probes = choose_probes(evidence, random);
  observe(stage++, probes, threads);
  for (int retry = 0;
       affordable >= kFewestChains * kFewestSweeps && retry < kMostRetries && mixing_.disagreement > kMostDisagreement;
       ++retry) {
    sweeps_ += sweeps_ / 2;
    tune(stage++, threads);
    observe(stage++, probes, threads);
  }
  controller_ = is_pinned_near_fit(prior, observed_) ? evidence.fitted : widest_of(prior, observed_);
}

numeric::Random KernelPosterior::random_for(std::uint64_t stage, std::uint64_t index) const {
  numeric::Hash hash;
  for (const std::uint64_t part : {key_, stage, index}) hash.add_bits(part);
  return {seed_, hash.value() >> 8U};
}

void KernelPosterior::tune(int stage, const numeric::Threads& threads) {
  const auto chains = static_cast<int>(states_.size());
  std::vector<Landmarks> visited(chains);
  std::vector<double> masses(chains, -INFINITY);
  threads.for_each(chains, [&](std::int64_t index, int /*worker*/) {
    Chain chain(density_, landmarks_, states_[index], random_for(stage, index));
    if (stage == 0) chain.climb();
    std::vector<double> seen;
    const int spacing = std::max(1, sweeps_ / (kLandmarksOfAChain + 1));
    for (int left = sweeps_ - 1; left >= 0; --left) {
      chain.tuning_sweep();
      if (left % spacing != 0 || left >= kLandmarksOfAChain * spacing || !chain.is_possible()) continue;
      visited[index].add(chain.point().position, chain.shape());
      seen.push_back(chain.point().log_density() - chain.shape().log_root_determinant);
    }
    if (!seen.empty()) masses[index] = numeric::mean(seen);
    states_[index] = chain.state();
  });

  const double wandering = 2 * std::sqrt(static_cast<double>(density_.prior().variables().size()));
  std::vector<int> sound = numeric::indices(chains);
  std::erase_if(sound,
                [&](int chain) { return !(masses[chain] > std::ranges::max(masses) - kStragglerGap - wandering); });
  if (sound.empty()) {
    throw InputError("model", "no plausible kernel can be conditioned on the data",
                     "give a larger noise_std, or use --model fitted");
  }
  landmarks_ = {};
  for (int chain = 0; chain < chains; ++chain) {
    if (std::ranges::binary_search(sound, chain)) {
      landmarks_.add(visited[chain]);
    } else {
      states_[chain] = states_[sound[chain % sound.size()]];
    }
  }
}

void KernelPosterior::observe(int stage, const Matrix& probes, const numeric::Threads& threads) {
  const int sweeps = 2 * sweeps_;
  observed_.resize(states_.size() * sweeps);
  std::vector<std::vector<Marginals>> forecasts(states_.size());
  threads.for_each(std::ssize(states_), [&](std::int64_t index, int /*worker*/) {
    Chain chain(density_, landmarks_, states_[index], random_for(stage, index));
    for (int sweep = 0; sweep < sweeps; ++sweep) {
      chain.sweep();
      observed_[(index * sweeps) + sweep] = chain.point().position;
      forecasts[index].push_back(forecast(chain.point().process, probes));
    }
    states_[index] = chain.state();
  });
  mixing_ = measure_mixing(forecasts);
}

ChainState KernelPosterior::advance(const ChainState& state, std::uint64_t draw, bool is_first) const {
  Chain chain(density_, landmarks_, state, random_for(kDrawStage, draw));
  for (int sweep = 0; sweep < (is_first ? kForkThinnings : 1) * mixing_.thinning; ++sweep) chain.sweep();
  return chain.state();
}

std::shared_ptr<const Process> KernelPosterior::condition(const Position& position) const {
  const KernelPrior& prior = density_.prior();
  return std::make_shared<Process>(
      Process::condition(prior.kernel_at(position), prior.noise_std_at(position), conditioning_data_));
}

double KernelPosterior::kernel_cost() const {
  return (mixing_.thinning * Chain::sweep_cost(density_)) + std::pow(conditioning_data_.rows(), 3);
}

std::int64_t KernelPosterior::kernel_bytes() const {
  const std::int64_t rows = conditioning_data_.rows();
  return (rows * (rows + conditioning_data_.points.columns() + 3) * std::int64_t{sizeof(double)}) +
         (density_.prior().term_count() * std::int64_t{sizeof(kernels::Term)});
}

}  // namespace dsml::engine
