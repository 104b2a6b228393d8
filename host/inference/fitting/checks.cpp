#include "host/inference/fitting/checks.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "host/numeric/dense.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

using Kind = Hyperparameter::Kind;

/// The chance that each test warns of a true model.
constexpr double kFalseAlarm = 0.002;
constexpr double kCoverage = 0.95;
constexpr std::size_t kWorstShown = 5;
constexpr int kLeastPairs = 20;
/// In a long log, even a harmless departure is significant.
constexpr double kHarmlessAutocorrelation = 0.15;
constexpr double kHarmlessCoverage = 0.93;
/// A value is not pinned down if being this many times more cautious costs less than a nat.
constexpr double kLooseFactor = 3;
constexpr double kLooseCost = 1;
constexpr int kProbeRows = 400;
/// After its penalty for size, a rival ahead by this many nats is no accident.
constexpr double kDecisiveGap = 15;
constexpr int kRivalRows = 120;
constexpr int kLeastRivalRows = 20;

std::string describe(const Hyperparameter& parameter, const Hyperparameters& values) {
  if (parameter.kind == Kind::kNoise) return "noise_std";
  const KernelTerm& term = values.gp.terms[parameter.term];
  const std::string owner = values.gp.terms.size() > 1 ? " of " + describe_kernel({term.features, {term}}) : "";
  if (parameter.kind == Kind::kSignal) return "signal_std" + owner;
  if (parameter.kind == Kind::kAlpha) return "alpha" + owner;
  return fmt::format("the {}{} along {}", parameter.kind == Kind::kPeriod ? "period" : "lengthscale", owner,
                     term.features[parameter.axis]);
}

const char* advice_at_bound(const Hyperparameter& parameter, bool is_upper) {
  switch (parameter.kind) {
    case Kind::kLengthscale:
      return is_upper ? "the data shows no effect of this feature: remove it if it has none, else log data in which it "
                        "varies more"
                      : "g looks like noise at this spacing: add a missing feature, or log data closer together";
    case Kind::kSignal:
      return is_upper ? "g is close to a polynomial: move its trend into `known`"
                      : "the data shows no such part: remove it, or give signal_std";
    case Kind::kNoise:
      return "give noise_std from what you know of the plant";
    default:
      return "give the value, or name another kernel";
  }
}

}  // namespace

Residuals residuals_of(const Process& process) {
  const numeric::Matrix inverse = numeric::inverse_from_factor(process.factor);
  numeric::Matrix weights = process.innovations;
  numeric::solve_lower_transposed(process.factor, weights);
  Residuals residuals{{}, {process.innovations.column(0).begin(), process.innovations.column(0).end()}};
  for (int row = 0; row < process.data.rows(); ++row) {
    residuals.left_out.push_back(weights(row, 0) / std::sqrt(inverse(row, row)));
  }
  return residuals;
}

void Checker::warn(const std::string& finding, const std::string& remedy) {
  warnings_.push_back(fmt::format("{}: {}. Try: {}.", state_, finding, remedy));
}

std::string Checker::loosening() const {
  const std::string leave_out =
      practice_.gives_noise ? "leave out noise_std and any hyperparameters" : "leave out the hyperparameters";
  if (practice_.gives_values) return leave_out + (practice_.chooses_kernel ? "" : ", and use kernel = \"auto\"");
  return practice_.chooses_kernel
             ? "add a feature that g may depend on, or write its kinks and jumps into the equations"
             : "use kernel = \"auto\"";
}

ModelChecks Checker::check_residuals(const Residuals& residuals, const Dataset& dataset, int gp) {
  const std::vector<double>& values = residuals.left_out;
  const auto rows = static_cast<int>(values.size());
  const double reach = numeric::normal_threshold((1 - kCoverage) / 2);
  const std::int64_t covered = std::ranges::count_if(values, [&](double value) { return std::fabs(value) <= reach; });
  ModelChecks checks{static_cast<double>(covered) / rows};
  if (checks.coverage < kHarmlessCoverage && numeric::upper_bound({covered, rows}, kFalseAlarm / 2) < kCoverage) {
    warn(fmt::format("the model is too sure of itself: its 95% intervals hold only {:.0f}% of the left-out rows",
                     100 * checks.coverage),
         loosening());
  }

  std::vector<int> order = numeric::indices(rows);
  std::ranges::stable_sort(order, std::greater{}, [&](int row) { return std::fabs(values[row]); });
  const double limit = numeric::normal_threshold(kFalseAlarm / rows);
  std::vector<std::string> outliers;
  for (const int row : std::span(order).first(std::min(kWorstShown, order.size()))) {
    checks.worst.push_back({dataset.where(gp, row), values[row]});
    if (std::fabs(values[row]) > limit) {
      outliers.push_back(fmt::format("{} ({:+.1f})", dataset.where(gp, row), values[row]));
    }
  }
  if (!outliers.empty()) {
    const auto count = std::ranges::count_if(values, [&](double value) { return std::fabs(value) > limit; });
    warn(fmt::format("{} outlying row(s), more than {:.1f} standard deviations from what the other rows predict: {}{}",
                     count, limit, fmt::join(outliers, ", "), count > std::ssize(outliers) ? ", ..." : ""),
         "check them for a logging fault; if they are real, " + loosening());
  }
  checks.autocorrelation = check_autocorrelation(residuals.sequential, dataset.origins[gp]);
  return checks;
}

std::optional<double> Checker::check_autocorrelation(const std::vector<double>& residuals,
                                                     const std::vector<RowOrigin>& origins) {
  int pairs = 0;
  double products = 0;
  double squares = 0;
  for (std::size_t row = 1; row < residuals.size(); ++row) {
    if (!origins[row].follows) continue;
    ++pairs;
    products += residuals[row] * residuals[row - 1];
    squares += ((residuals[row] * residuals[row]) + (residuals[row - 1] * residuals[row - 1])) / 2;
  }
  if (pairs < kLeastPairs || squares == 0) return std::nullopt;
  const double correlation = products / squares;
  if (std::fabs(correlation) >
      std::max(kHarmlessAutocorrelation, numeric::normal_threshold(kFalseAlarm / 2) / std::sqrt(pairs))) {
    warn(fmt::format("the residuals of consecutive steps have an autocorrelation of {:+.2f}, where the model takes "
                     "them as independent",
                     correlation),
         correlation > 0 ? "add a missing state, such as a lagged column, or use a longer data.step"
         : practice_.has_sensors
             ? "a larger sensor_std, one for each other state whose sensor is noisy, or a longer data.step"
             : "sensor_std = \"fit\" for each state whose sensor is noisy, since that gives this pattern; "
               "or a longer data.step");
  }
  return correlation;
}

void Checker::check_parameters(const Fitter& fitter, const Structure& structure, const Hyperparameters& values,
                               const Observations& data, bool is_start) {
  for (int feature = 0; feature < std::ssize(values.gp.features); ++feature) {
    const std::string& name = values.gp.features[feature];
    const bool is_guessed = std::ranges::any_of(structure.gp.terms, [&](const KernelTerm& term) {
      return term.lengthscales.empty() && family_of(term) != Family::kConstant &&
             (term.features.empty() || index_of(term.features, name) >= 0);
    });
    if (!fitter.scales.features[feature].is_constant || !is_guessed) continue;
    const std::string guess = is_start ? "the prior alone says how g depends on it"
                                       : fmt::format("{:.3g} is a guess", fitter.scales.features[feature].spread);
    warn(fmt::format("{} is constant in the data, so its lengthscale is not pinned down and {}", name, guess),
         "give lengthscales, log data in which it varies, or remove the feature");
  }
  const std::vector<Hyperparameter> parameters = free_parameters(structure, fitter.scales).parameters;
  if (parameters.empty()) return;
  const Observations rows = fitter.subset(data, kProbeRows);
  const double allowance = negative_log_likelihood(values, rows) + (kLooseCost * rows.rows() / data.rows());
  for (const Hyperparameter& parameter : parameters) {
    // A large alpha is the SE kernel, and a long lengthscale of a linear term is a slope of zero.
    if (parameter.kind == Kind::kAlpha ||
        (parameter.kind == Kind::kLengthscale && family_of(values.gp.terms[parameter.term]) == Family::kLinear))
      continue;
    const double value = parameter.get(values);
    const bool is_upper = value > 0.9 * parameter.high * parameter.typical;
    const bool is_allowed_for = parameter.kind != Kind::kNoise && (parameter.kind != Kind::kSignal || !is_upper);
    if (is_start && is_allowed_for) continue;
    if (is_upper || value < 1.1 * parameter.low * parameter.typical) {
      warn(fmt::format("{} ran to its {} bound, {:.3g}", describe(parameter, values), is_upper ? "upper" : "lower",
                       value),
           advice_at_bound(parameter, is_upper));
      continue;
    }
    Hyperparameters cautious = values;
    const bool is_size = parameter.kind == Kind::kSignal || parameter.kind == Kind::kNoise;
    parameter.set(cautious, is_size ? value * kLooseFactor : value / kLooseFactor);
    if (!is_start && negative_log_likelihood(cautious, rows) < allowance) {
      warn(fmt::format("{} is not pinned down by the data: {:.3g} fits about as well as {:.3g}",
                       describe(parameter, values), parameter.get(cautious), value),
           parameter.kind == Kind::kLengthscale && value > 10 * parameter.typical ? advice_at_bound(parameter, true)
                                                                                  : "give the value, or add data");
    }
  }
}

void Checker::check_against_rivals(const Fitter& fitter, const Hyperparameters& values, const Observations& data) {
  if (data.rows() < kLeastRivalRows || fitter.scales.target_spread == 0) return;
  const Observations rows = fitter.subset(data, kRivalRows);
  const Contender rival = best_rival(fitter, values.gp, rows);
  const double gap = negative_log_likelihood(values, rows) - rival.score.score;
  if (gap < kDecisiveGap) return;
  warn(fmt::format("a fitted {} explains the data far better than this model, by {:.0f} nats on {} rows, so its error "
                   "bars may be wrong",
                   rival.score.kernel, gap, rows.rows()),
       loosening());
}

void Checker::check_noise_floor(const Process& process) {
  const double used = std::sqrt(process.noise_variance);
  const bool hides_data = process.data.rows() > 1 && used > 0.01 * numeric::standard_deviation(process.data.targets);
  if (process.noise_variance < 10 * process.least_variance && hides_data) {
    warn(fmt::format("the noise is at its floor of {:.3g}, a millionth of the signal, which is not small "
                     "beside the spread of the data",
                     used),
         "move the constant offset of g into `known`");
  }
}

void Checker::check_inducing_error(VarianceError error, int points) {
  if (error.mean < 0.1) return;
  warn(fmt::format("{} inducing points leave {:.2g} times the noise variance unexplained at a typical row, so the "
                   "model is less sure than the log allows",
                   points, error.mean),
       "use fewer features, or keep only the part of the log near the tasks");
}

}  // namespace dsml::engine
