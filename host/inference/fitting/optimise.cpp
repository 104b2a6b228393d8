#include "host/inference/fitting/optimise.hpp"

#include <algorithm>
#include <functional>
#include <utility>

#include "host/numeric/minimise.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

using Kind = Hyperparameter::Kind;

constexpr int kMiddleRows = 400;
constexpr int kBlockRows = 400;
/// So many blocks pin the hyperparameters down to a few percent. The model is then conditioned on all rows.
constexpr int kMostBlocks = 25;
constexpr int kStretches = 5;
constexpr int kMaxEvaluations = 150;
/// Stop when an iteration gains less than this many nats.
constexpr double kRoughGain = 1e-3;
constexpr double kFineGain = 1e-6;
constexpr int kPeriodsScanned = 48;
constexpr double kPeriodsPerRange = 4;

/// One run of L-BFGS on the summed likelihood of independent blocks of rows.
class Descent {
 public:
  Descent(const std::vector<Hyperparameter>& parameters, std::span<const Observations> blocks,
          const numeric::Threads& threads, const Hyperparameters& start)
      : parameters_(parameters), blocks_(blocks), threads_(threads), best_{start, INFINITY} {
    for (const Observations& block : blocks) rows_ += block.rows();
  }

  Optimum run(double gain) {
    std::vector<double> position;
    std::vector<double> low;
    std::vector<double> high;
    for (const Hyperparameter& parameter : parameters_) {
      low.push_back(std::log(parameter.low));
      high.push_back(std::log(parameter.high));
      position.push_back(
          std::clamp(std::log(parameter.get(best_.values) / parameter.typical), low.back(), high.back()));
    }
    if (parameters_.empty()) {
      evaluate({}, {});
      return best_;
    }
    numeric::minimise(std::bind_front(&Descent::evaluate, this), position, {low, high, gain / rows_, kMaxEvaluations});
    return best_;
  }

 private:
  double evaluate(std::span<const double> position, std::span<double> gradient) {
    Hyperparameters values = best_.values;
    for (std::size_t index = 0; index < position.size(); ++index) {
      parameters_[index].set(values, parameters_[index].typical * std::exp(position[index]));
    }
    std::vector<double> parts(blocks_.size());
    std::vector<std::vector<double>> gradients(blocks_.size(), std::vector<double>(gradient.size()));
    threads_.for_each(std::ssize(blocks_), [&](std::int64_t block, int /*worker*/) {
      parts[block] = negative_log_likelihood(values, blocks_[block], parameters_, gradients[block]);
    });
    double total = 0;
    std::ranges::fill(gradient, 0);
    for (std::size_t block = 0; block < blocks_.size(); ++block) {
      total += parts[block];
      for (std::size_t index = 0; index < gradient.size(); ++index) gradient[index] += gradients[block][index] / rows_;
    }
    if (total < best_.nlml) best_ = {values, total};
    // Where a line search overshoots, the objective grows exponentially; its logarithm is the easier shape.
    if (std::isnan(knee_)) knee_ = total / rows_;
    const double excess = (total / rows_) - knee_;
    if (excess <= 0) return total / rows_;
    for (double& slope : gradient) slope /= 1 + excess;
    return knee_ + std::log1p(excess);
  }

  const std::vector<Hyperparameter>& parameters_;
  std::span<const Observations> blocks_;
  const numeric::Threads& threads_;
  Optimum best_;
  double rows_ = 0;
  double knee_ = NAN;  ///< the objective at the start
};

Hyperparameters random_start(const FreeParameters& free, numeric::Random& random) {
  Hyperparameters values = free.start;
  for (const Hyperparameter& parameter : free.parameters) {
    const double share = random.uniform();
    if (parameter.kind == Kind::kLengthscale) parameter.set(values, parameter.typical * 0.1 * std::pow(30.0, share));
    if (parameter.kind == Kind::kNoise) parameter.set(values, parameter.typical * 0.1 * std::pow(20.0, share));
  }
  return values;
}

/// The likelihood has a narrow well at the right period, which no descent would find from afar.
void scan_periods(const FreeParameters& free, const Observations& data, Hyperparameters& values,
                  const std::vector<bool>& is_settled) {
  for (const Hyperparameter& parameter : free.parameters) {
    if (parameter.kind != Kind::kPeriod || is_settled[parameter.term]) continue;
    if (free.parameters.back().kind == Kind::kNoise) {
      values.noise_std = std::max(values.noise_std, free.start.noise_std);
    }
    Hyperparameters trial = values;
    // More noise widens the well enough for the scan to hit it.
    trial.noise_std = std::max(trial.noise_std, 0.2 * numeric::standard_deviation(data.targets));
    double least = INFINITY;
    for (int cycles = 1; cycles <= kPeriodsScanned; ++cycles) {
      const double period = parameter.typical * kPeriodsPerRange / cycles;
      parameter.set(trial, period);
      for (const Hyperparameter& other : free.parameters) {
        if (other.kind == Kind::kLengthscale && other.term == parameter.term && other.axis == parameter.axis) {
          other.set(trial, std::min(other.get(trial), period / 4));
        }
      }
      const double value = negative_log_likelihood(trial, data);
      if (value >= least) continue;
      least = value;
      values.gp = trial.gp;
    }
  }
}

/// Gives the terms that `hint` has with the same family, and so needs no scan for.
std::vector<bool> take_hint(const FreeParameters& free, const Hyperparameters& hint, Hyperparameters& values) {
  std::vector<bool> is_settled(values.gp.terms.size());
  for (const Hyperparameter& parameter : free.parameters) {
    if (parameter.kind == Kind::kNoise) {
      values.noise_std = hint.noise_std;
      continue;
    }
    const KernelTerm& own = free.start.gp.terms[parameter.term];
    for (int term = 0; term < std::ssize(hint.gp.terms); ++term) {
      const KernelTerm& other = hint.gp.terms[term];
      const bool is_alike = family_of(own) != Family::kLinear && family_of(other) != Family::kLinear &&
                            term == parameter.term &&
                            (parameter.kind == Kind::kLengthscale || parameter.kind == Kind::kSignal);
      if (other.features != own.features || other.times != own.times || (other.kernel != own.kernel && !is_alike))
        continue;
      Hyperparameter source = parameter;
      source.term = term;
      parameter.set(values, source.get(hint));
      if (other.kernel == own.kernel) is_settled[parameter.term] = true;
    }
  }
  return is_settled;
}

Optimum best_descent(const FreeParameters& free, const Observations& data, const numeric::Threads& threads,
                     const std::vector<Hyperparameters>& starts) {
  std::vector<Optimum> optima(starts.size());
  threads.for_each(std::ssize(starts), [&](std::int64_t index, int /*worker*/) {
    optima[index] = Descent(free.parameters, {&data, 1}, {}, starts[index]).run(kRoughGain);
  });
  return std::ranges::min(optima, {}, &Optimum::nlml);
}

}  // namespace

Observations Fitter::subset(const Observations& data, int count) const {
  // Rows whose errors are linked say most, and say it without bias, in stretches.
  const int length = data.noise.is_linked() && count < data.rows() ? std::max(1, count / kStretches) : 1;
  std::vector<int> rows;
  for (const int stretch : numeric::Random(seed, 0).choose(count / length, data.rows() / length)) {
    for (int row = stretch * length; row < (stretch + 1) * length; ++row) rows.push_back(row);
  }
  std::ranges::sort(rows);
  return data.select(rows);
}

Optimum Fitter::search(const Structure& structure, const Observations& data, int starts,
                       const Hyperparameters* hint) const {
  const FreeParameters free = free_parameters(structure, scales);
  numeric::Random random(seed, 1);
  std::vector<Hyperparameters> points;
  for (int start = 0; start < (free.parameters.empty() ? 1 : starts); ++start) {
    const int plain = hint == nullptr ? 0 : 1;
    Hyperparameters& values = points.emplace_back(start <= plain ? free.start : random_start(free, random));
    std::vector<bool> is_settled(values.gp.terms.size());
    if (start < plain) is_settled = take_hint(free, *hint, values);
    scan_periods(free, data, values, is_settled);
  }
  return best_descent(free, data, threads, points);
}

Hyperparameters Fitter::refine(const Structure& structure, const Observations& data, Hyperparameters values) const {
  const FreeParameters free = free_parameters(structure, scales);
  if (free.parameters.empty()) return values;
  if (data.rows() > kMiddleRows) {
    // More rows can show as fine structure what fewer took for noise.
    Hyperparameters finer = values;
    for (const Hyperparameter& parameter : free.parameters) {
      if (parameter.kind == Kind::kLengthscale) {
        parameter.set(finer, std::min(parameter.get(values), parameter.typical) / 4);
      }
      if (parameter.kind == Kind::kNoise) parameter.set(finer, parameter.get(values) / 2);
    }
    values = best_descent(free, subset(data, kMiddleRows), threads, {values, finer}).values;
  }
  std::vector<Observations> blocks;
  const int count = data.rows() <= kMaxExactRows ? 1 : (data.rows() + kBlockRows - 1) / kBlockRows;
  const std::vector<int> shuffled = count == 1 || data.noise.is_linked()
                                        ? numeric::indices(data.rows())
                                        : numeric::Random(seed, 2).choose(data.rows(), data.rows());
  const int used = std::min(count, kMostBlocks);
  for (int place = 0; place < used; ++place) {
    const std::size_t block = std::size_t{1} * place * count / used;
    const std::size_t first = block * shuffled.size() / count;
    blocks.push_back(data.select(std::span(shuffled).subspan(first, ((block + 1) * shuffled.size() / count) - first)));
  }
  return Descent(free.parameters, blocks, threads, values).run(count == 1 ? kFineGain : kRoughGain * used).values;
}

}  // namespace dsml::engine
