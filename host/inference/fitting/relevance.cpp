#include "host/inference/fitting/relevance.hpp"

#include "host/plant/plant.hpp"

namespace dsml::engine {
namespace {

/// A feature has to gain this many times a parameter's penalty, since it is the best of many.
constexpr double kManyPenalty = 2;
/// A feature is tried at these multiples of its spread, and then with these shares of the noise.
constexpr std::array kTrialLengthscales = {1.0, 4.0};
constexpr std::array kTrialNoises = {1.0, 0.4};
/// Keeping one more feature is given up after it has failed to help this often.
constexpr std::size_t kMostMisses = 2;
/// Of the targets' spread. A fit of many features may have explained all the noise away.
constexpr double kRestartNoise = 0.05;

/// In the order of the GP's features, with infinity for one that is left out.
using Lengthscales = std::vector<double>;

class FeatureSearch {
 public:
  FeatureSearch(const Fitter& fitter, const Structure& joint, const Observations& data)
      : fitter_(fitter), joint_(joint), data_(data), least_gain_(kManyPenalty * penalty_for_parameter(data.rows())) {}

  /// Dropping finds features that act only together, and adding those that a fit of all of them missed.
  Hyperparameters run() {
    Lengthscales wide;
    // With shorter ones, no two rows would be near in so many dimensions, and the likelihood would be flat.
    const double stretch = std::sqrt(static_cast<double>(fitter_.scales.features.size()));
    for (const FeatureScale& feature : fitter_.scales.features) wide.push_back(stretch * feature.spread);
    Optimum best = drop_idle(refit(with(free_parameters(joint_, fitter_.scales).start, wide)));
    while (const std::optional<Hyperparameters> wider = best_addition(best.values)) {
      const Optimum trial = refit(*wider);
      if (score(trial) >= score(best)) break;
      best = trial;
    }
    return best.values;
  }

 private:
  [[nodiscard]] Lengthscales lengthscales_of(const Hyperparameters& values) const {
    const KernelTerm& term = values.gp.terms[0];
    Lengthscales all;
    for (const std::string& name : joint_.gp.features) {
      const int axis = index_of(term.features, name);
      all.push_back(axis < 0 ? INFINITY : term.lengthscales[axis]);
    }
    return all;
  }

  [[nodiscard]] Hyperparameters with(Hyperparameters values, const Lengthscales& all) const {
    KernelTerm& term = values.gp.terms[0];
    term.features.clear();
    term.lengthscales.clear();
    for (std::size_t feature = 0; feature < all.size(); ++feature) {
      if (std::isinf(all[feature])) continue;
      term.features.push_back(joint_.gp.features[feature]);
      term.lengthscales.push_back(all[feature]);
    }
    return values;
  }

  [[nodiscard]] Optimum refit(const Hyperparameters& start) const {
    Structure structure = joint_;
    structure.gp.terms[0].features = start.gp.terms[0].features;
    return fitter_.search(structure, data_, 1, &start);
  }

  [[nodiscard]] double score(const Optimum& fit) const {
    return fit.nlml + (least_gain_ * static_cast<double>(fit.values.gp.terms[0].features.size()));
  }

  /// A fit of many features leans on each of them a little, so they are ranked, and the first few fitted again.
  [[nodiscard]] Optimum drop_idle(const Optimum& fit) const {
    const Lengthscales all = lengthscales_of(fit.values);
    std::vector<std::pair<double, std::size_t>> losses;
    for (std::size_t feature = 0; feature < all.size(); ++feature) {
      if (std::isinf(all[feature])) continue;
      Lengthscales without = all;
      without[feature] = std::numeric_limits<double>::max();
      losses.emplace_back(negative_log_likelihood(with(fit.values, without), data_), feature);
    }
    std::ranges::sort(losses, std::greater{});
    Optimum best = fit;
    Lengthscales kept(all.size(), INFINITY);
    for (std::size_t count = 1, misses = 0; count < losses.size() && misses < kMostMisses; ++count) {
      kept[losses[count - 1].second] = all[losses[count - 1].second];
      Hyperparameters start = with(fit.values, kept);
      if (!joint_.noise_std) start.noise_std = std::max(start.noise_std, kRestartNoise * fitter_.scales.target_spread);
      const Optimum trial = refit(start);
      if (score(trial) < score(best)) {
        best = trial;
      } else if (score(best) < score(fit)) {
        ++misses;
      }
    }
    return best;
  }

  [[nodiscard]] std::optional<Hyperparameters> best_addition(const Hyperparameters& values) const {
    const Lengthscales all = lengthscales_of(values);
    std::vector<Optimum> trials;
    for (std::size_t feature = 0; feature < all.size(); ++feature) {
      for (std::size_t trial = 0; std::isinf(all[feature]) && trial < kTrialLengthscales.size() * kTrialNoises.size();
           ++trial) {
        Lengthscales wider = all;
        wider[feature] = kTrialLengthscales[trial / kTrialNoises.size()] * fitter_.scales.features[feature].spread;
        trials.push_back({with(values, wider), 0});
        if (!joint_.noise_std) trials.back().values.noise_std *= kTrialNoises[trial % kTrialNoises.size()];
      }
    }
    if (trials.empty()) return std::nullopt;
    fitter_.threads.for_each(std::ssize(trials), [&](std::int64_t index, int /*worker*/) {
      trials[index].nlml = negative_log_likelihood(trials[index].values, data_);
    });
    return std::ranges::min(trials, {}, &Optimum::nlml).values;
  }

  const Fitter& fitter_;
  const Structure& joint_;
  const Observations& data_;
  double least_gain_;
};

}  // namespace

Hyperparameters fit_relevant_features(const Fitter& fitter, const Structure& joint, const Observations& data) {
  return FeatureSearch(fitter, joint, data).run();
}

}  // namespace dsml::engine
