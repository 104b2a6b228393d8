#include "host/inference/filtering/findings.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "host/numeric/dense.hpp"

namespace dsml::engine {
namespace {

using numeric::kCentralReach;

constexpr int kIntervalKernels = 48;
constexpr int kMostPathPoints = 1000;
constexpr std::size_t kWorstKept = 5;
/// A search that ends this many squared standard deviations from the mode, and one more for each twenty coordinates,
/// has not converged.
constexpr double kMostDecrement = 4;
constexpr double kContradictedScore = 3.3;
constexpr double kInseparableCorrelation = 0.95;
constexpr double kUntaughtVariance = 0.9;
/// Of a sensor's innovations: what is worth a warning, once it is this many standard errors from what the model
/// expects.
constexpr double kMostSpread = 1.5;
constexpr double kMostAutocorrelation = 0.3;
constexpr double kSignificance = 4;

/// One sensor's innovations, in standard deviations.
struct Misses {
  void add(const Dataset& dataset, LogFilter::Place place, double miss) {
    squares += miss * miss;
    covered += std::fabs(miss) <= kCentralReach ? 1 : 0;
    ++count;
    if (&place.episode == episode) {
      products += miss * last;
      ++pairs;
    }
    episode = &place.episode;
    last = miss;
    if (worst.size() == kWorstKept && std::fabs(miss) <= std::fabs(worst.back().deviations)) return;
    worst.push_back({fmt::format("{}:{}", dataset.sources[place.episode.source], (*place).line), miss});
    std::ranges::stable_sort(worst, std::greater{}, [](const Residual& own) { return std::fabs(own.deviations); });
    worst.resize(std::min(worst.size(), kWorstKept));
  }

  [[nodiscard]] double spread() const { return std::sqrt(squares / count); }
  [[nodiscard]] std::optional<double> autocorrelation() const {
    return pairs < 2 || squares == 0 ? std::nullopt : std::optional(products / pairs / (squares / count));
  }

  std::vector<Residual> worst;
  const Episode* episode = nullptr;
  double last = 0;
  double squares = 0;
  double products = 0;
  int count = 0;
  int covered = 0;
  int pairs = 0;
};

void judge_misses(const std::string& name, const Misses& misses, std::vector<std::string>& warnings) {
  constexpr double kRoundingSpread = 0.1;
  if (misses.spread() > std::max(kMostSpread, 1 + (kSignificance / std::sqrt(2.0 * misses.count)))) {
    warnings.push_back(
        fmt::format("{}: the model misses its readings by {:.2g} times what the noises allow, most at {}. Try: "
                    "checking the equations; making a "
                    "rough constant a [[parameter]]; or a larger sensor_std or noise_std, or leaving one to the fit.",
                    name, misses.spread(), misses.worst[0].where));
  } else if (const double link = misses.autocorrelation().value_or(0);
             std::fabs(link) > std::max(kMostAutocorrelation, kSignificance / std::sqrt(misses.pairs)) &&
             misses.spread() > kRoundingSpread) {
    warnings.push_back(fmt::format(
        "{}: consecutive residuals have an autocorrelation of {:+.2f}, so the model lacks something. Try: {}.", name,
        link,
        link > 0 ? "a hidden state for a lag, or another feature of g"
                 : "a larger sensor_std, or sensor_std = \"fit\""));
  }
}

void tell_of_unseen_states(const Plant& plant, std::vector<std::string>& warnings) {
  std::vector<int> seen;
  const auto see_through = [&](const std::vector<bool>& uses, const std::optional<Gp>& gp) {
    for (int state = 0; state < plant.state_count(); ++state) {
      const auto has_feature = [&](const std::optional<Gp>& own) {
        return own && index_of(own->features, plant.part(state).name) >= 0;
      };
      bool is_used = uses[state] || has_feature(gp);
      for (int part = plant.state_count(); part < plant.part_count(); ++part) {
        is_used = is_used || (uses[plant.argument_of(part)] && has_feature(plant.part(part).gp));
      }
      if (is_used && std::ranges::count(seen, state) == 0) seen.push_back(state);
    }
  };
  for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
    if (!plant.sensors()[sensor].hidden) see_through(plant.step().uses[plant.state_count() + sensor], {});
  }
  for (std::size_t next = 0; next < seen.size();) {
    const int state = seen[next++];  // `seen` grows meanwhile
    see_through(plant.step().uses[state], plant.part(state).gp);
  }
  for (int state = 0; state < plant.state_count(); ++state) {
    if (std::ranges::count(seen, state) > 0) continue;
    warnings.push_back(
        fmt::format("{}: no reading can reveal this hidden state, since it moves no state or output that is read, so "
                    "its estimate rests on its "
                    "equation alone. Try: adding the [[output]] or the term that shows it, or removing it.",
                    plant.part(state).name));
  }
}

void tell_of_floors(const Plant& plant, const FilterFit& fit, Findings& findings) {
  constexpr double kNear = 1.01;
  for (const OpenNoise& noise : fit.open) {
    if (noise.of(fit.settings) > kNear * noise.range.low) continue;
    const std::string& name = (noise.is_sensor ? plant.sensors() : plant.parts())[noise.index].name;
    const char* key = noise.is_sensor ? "sensor_std" : "noise_std";
    if (noise.quantum > 0) {
      findings.notes.push_back(
          fmt::format("{}: sensor_std is at its floor of {:.3g}, which its readings' steps of {:.3g} set", name,
                      noise.range.low, noise.quantum));
    } else {
      findings.warnings.push_back(
          fmt::format("{}: {} is at its floor of {:.3g}, since the logs show no such noise; they may be simulated or "
                      "filtered. Try: giving {} as the rig has it.",
                      name, key, noise.range.low, key));
    }
  }
}

/// Looks at each shared parameter, and at each GP's mean level over its sites.
void tell_of_coordinates(const Plant& plant, const FilterSetup& belief, Findings& findings) {
  const int size = belief.covariance.rows();
  std::vector<std::string> names;
  std::vector<std::string> untaught;
  Matrix views(size, count_shared_parameters(plant) + static_cast<int>(plant.gp_parts().size()));
  int next = 0;
  for (const Parameter& parameter : plant.problem().parameters) {
    if (parameter.each_run) continue;
    names.push_back(parameter.name);
    if (belief.covariance(next, next) > kUntaughtVariance) untaught.push_back(parameter.name);
    if (const double score = belief.joint->normal[next]; std::fabs(score) > kContradictedScore) {
      findings.warnings.push_back(
          fmt::format("{}: the logs put it at {:.4g}, {:.1f} standard deviations from its prior's centre, so they "
                      "contradict that prior. Try: "
                      "checking its units and the equations, or widening the prior.",
                      parameter.name, value_at_score(parameter.prior, score), std::fabs(score)));
    }
    views(next, next) = 1;
    ++next;
  }
  for (int gp = 0; const auto& sites : belief.joint->sites) {
    for (int site = 0; site < sites->data.rows(); ++site)
      views(next++, static_cast<int>(names.size())) = numeric::mean(sites->factor.column(site));
    names.push_back("the g of " + plant.part(plant.gp_parts()[gp++]).name);
  }
  if (!untaught.empty())
    findings.notes.push_back(fmt::format("the logs say next to nothing of {}", fmt::join(untaught, ", ")));

  Matrix factor = belief.precision;
  if (!numeric::cholesky(factor)) return;
  numeric::solve_lower(factor, views);
  Matrix shared(views.columns(), views.columns());
  numeric::add_column_gram(1, views, shared);
  std::vector<std::string> pairs;
  for (int first = 0; first < shared.rows(); ++first) {
    for (int second = first + 1; second < shared.rows(); ++second) {
      const double correlation = shared(second, first) / std::sqrt(shared(first, first) * shared(second, second));
      if (std::fabs(correlation) > kInseparableCorrelation)
        pairs.push_back(fmt::format("{} from {}", names[first], names[second]));
    }
  }
  if (pairs.empty()) return;
  findings.notes.push_back(
      fmt::format("the logs cannot tell {}; samples draw each pair together", fmt::join(pairs, ", nor ")));
}

}  // namespace

std::vector<ParameterEstimate> estimate_parameters(const Plant& plant, const FilterSetup& belief,
                                                   const Ensemble& plants, const numeric::Threads& threads) {
  const LogEvidence& evidence = *plants.evidence;
  std::vector<Processes> mixtures;
  for (int gp = 0; gp < std::ssize(plants.fixed) && evidence.parameters > 0; ++gp)
    mixtures.push_back(plants.mixture(gp, kIntervalKernels, threads));
  std::vector<Marginals> parts(plants.varies() ? kIntervalKernels : 1);
  threads.for_each(evidence.parameters > 0 ? std::ssize(parts) : 0, [&](std::int64_t draw, int /*worker*/) {
    std::vector<Kernel> kernels;
    kernels.reserve(mixtures.size());
    for (const Processes& mixture : mixtures) kernels.push_back(mixture[draw % mixture.size()]->kernel);
    const Normal normal = evidence.posterior(evidence.sites_under(kernels));
    const Matrix covariance = numeric::inverse_from_factor(normal.factor);
    for (int index = 0; index < evidence.parameters; ++index) {
      parts[draw].mean.push_back(normal.mean(index, 0));
      parts[draw].variance.push_back(covariance(index, index));
    }
  });
  std::vector<ParameterEstimate> estimates;
  for (int index = 0; const Parameter& parameter : plant.problem().parameters) {
    const Bounds scores = parameter.each_run ? Bounds{-kCentralReach, kCentralReach} : central_range(parts, index);
    const auto [lower, upper] =
        std::minmax({value_at_score(parameter.prior, scores.low), value_at_score(parameter.prior, scores.high)});
    estimates.push_back({parameter.name,
                         value_at_score(parameter.prior, parameter.each_run ? 0 : belief.joint->normal[index++]), lower,
                         upper});
  }
  return estimates;
}

double variance_through(const Matrix& covariance, const double* slopes) {
  double sum = 0;
  for (int column = 0; column < covariance.columns(); ++column) {
    const double* below = covariance.column(column).data() + column;
    sum += slopes[column] * ((2 * numeric::simd_algebra().dot(below, slopes + column, covariance.rows() - column)) -
                             (*below * slopes[column]));
  }
  return std::max(0.0, sum);
}

HiddenPaths::HiddenPaths(const Plant& plant, const LogFilter& filter, const Matrix& covariance, int steps)
    : filter_(filter), covariance_(covariance), stride_((steps / kMostPathPoints) + 1) {
  for (int state = 0; state < plant.state_count() && steps > 0; ++state) {
    if (!plant.part(state).hidden) continue;
    states_.push_back(state);
    paths.push_back({plant.part(state).name});
  }
}

void HiddenPaths::operator()(LogFilter::Place /*place*/, const LogFilter::Filter& filter) {
  const int step = seen_++;
  for (std::size_t index = 0; step % stride_ == 0 && index < states_.size(); ++index) {
    const int state = states_[index];
    const double doubt = variance_through(covariance_, filter_.slopes_of(filter, state).data());
    const double reach = kCentralReach * std::sqrt(std::max(0.0, filter.covariance(state)[state]) + doubt);
    HiddenPath& path = paths[index];
    path.steps.push_back(step);
    path.lower.push_back(path.mean.emplace_back(filter.states()[state]) - reach);
    path.upper.push_back(path.mean.back() + reach);
  }
}

Findings::Findings(const Plant& plant, const Dataset& dataset, const FilterFit& fit, const FilterSetup& belief)
    : checks(plant.sensor_count()), readings(plant.sensor_count()) {
  tell_of_unseen_states(plant, warnings);
  if (dataset.rows == 0) return;
  const LogFilter filter(plant, belief.settings, belief.joint->sites);
  const std::span<const double> mode = std::span(belief.joint->normal).first(filter.size());
  HiddenPaths paths(plant, filter, belief.covariance, dataset.rows);
  std::vector<Misses> misses(plant.sensor_count());
  const auto add = [&](LogFilter::Place place, int sensor, const Innovation& found) {
    misses[sensor].add(dataset, place, found.error / std::sqrt(found.variance));
    nlml += ((found.error * found.error / found.variance) + std::log(2 * kernels::kPi * found.variance)) / 2;
    return true;
  };
  const FilterUse use = paths.paths.empty() ? FilterUse::kLikelihood : FilterUse::kSlopes;
  const bool diverges = filter.run(dataset.episodes, mode, belief.settings, use, {add, std::ref(paths)}).has_value();
  hidden = std::move(paths.paths);
  const double* factor = mode.data() + mode.size();
  for (int index = 0; index < filter.size(); ++index)
    nlml += (mode[index] * mode[index] / 2) - std::log(factor[kernels::triangle_size(index) + index]);

  if (diverges || !(fit.decrement <= kMostDecrement + (filter.size() / 20.0))) {
    warnings.push_back(
        fmt::format("the fit has not converged: it stopped {:.3g} standard deviations from the best values, so its "
                    "estimates and intervals may be off. "
                    "Try: priors nearer the truth, data.initial for the hidden states, or equations with fewer kinks.",
                    std::sqrt(fit.decrement)));
  }
  for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
    const Misses& own = misses[sensor];
    readings[sensor] = own.count;
    if (own.count == 0) continue;
    checks[sensor] = {1.0 * own.covered / own.count, own.worst, own.autocorrelation()};
    judge_misses(plant.sensors()[sensor].name, own, warnings);
  }
  tell_of_floors(plant, fit, *this);
  tell_of_coordinates(plant, belief, *this);
}

}  // namespace dsml::engine
