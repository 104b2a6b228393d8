#include "host/inference/plausible/prior.hpp"

#include <numeric>

#include "host/inference/fitting/choice.hpp"
#include "host/plant/plant.hpp"

namespace dsml::engine {
namespace {

using Kind = Hyperparameter::Kind;

/// Each term's amplitude is centred on the rms of g over this power of the number of terms: 1/e of it for five.
constexpr double kAmplitudeSharing = 0.6;
constexpr double kAmplitudeWidth = 2;
/// g is taken to vary more over the reach than over a narrower log, in proportion, up to this factor.
constexpr double kMostWidening = 10;
/// In half-widths of the reach.
constexpr double kTypicalLengthscale = 0.7;
constexpr double kLengthscaleWidth = 1.1;
/// Of the spread of the targets.
constexpr double kTypicalNoise = 0.08;
constexpr double kNoiseWidth = 2;
constexpr double kAlphaWidth = 1.5;
/// The likelihood has many narrow wells along a period, so the prior stays around the fitted one.
constexpr double kPeriodWidth = 0.5;
/// In a fitted start, how far a term's unused axes stretch, and how faint an unused term is beside the noise.
constexpr double kUnusedLengthscaleScore = 3;
constexpr double kUnusedAmplitude = 0.3;

double half_width(Bounds bounds) { return (bounds.high - bounds.low) / 2; }

Gp broad_kernel(Gp gp, const std::vector<Bounds>& reach) {
  gp.terms = {KernelTerm{}};
  KernelTerm trend{.kernel = name_of(Family::kLinear), .features = without_angles(gp, gp.features)};
  for (const std::string& name : gp.features) gp.terms.push_back({.features = {name}});
  for (const std::string& name : trend.features) {
    const Bounds own = reach[index_of(gp.features, name)];
    trend.centres.push_back(round_for_print(std::midpoint(own.low, own.high), 7));
  }
  if (!trend.features.empty()) gp.terms.push_back(trend);
  gp.terms.push_back({.kernel = name_of(Family::kConstant)});
  return gp;
}

/// The rms that g would have over the reach if it went on as it does in the log.
double expected_size(const DataScales& scales, const std::vector<Bounds>& reach) {
  std::vector<double> logarithms;
  for (std::size_t feature = 0; feature < reach.size(); ++feature) {
    const double even_spread = half_width(reach[feature]) / std::numbers::sqrt3;
    logarithms.push_back(std::log(std::clamp(even_spread / scales.features[feature].spread, 1.0, kMostWidening)));
  }
  const double widening = std::exp(numeric::mean(logarithms));
  return std::hypot(scales.target_magnitude, scales.target_spread * std::sqrt((widening * widening) - 1));
}

class PriorMaker {
 public:
  PriorMaker(const Hyperparameters& shape, const DataScales& scales, const std::vector<Bounds>& reach)
      : shape_(shape),
        scales_(scales),
        reach_(reach),
        amplitude_(expected_size(scales, reach) / std::pow(shape.gp.terms.size(), kAmplitudeSharing)) {}

  /// `fitted` is read only for terms that the problem names.
  [[nodiscard]] Variable make(const Hyperparameter& parameter, const Hyperparameters& fitted) const {
    const auto around = [&](double typical, double width) { return Variable{parameter, std::log(typical), width}; };
    const KernelTerm& term = shape_.gp.terms[parameter.term];
    const bool is_linear = family_of(term) == Family::kLinear;
    const double amplitude = amplitude_ / largest_gain(term);
    switch (parameter.kind) {
      case Kind::kLengthscale:
        // A linear term's lengthscales are its slopes.
        if (is_linear)
          return around(term.signal_std.value_or(1) * leverage(term, parameter.axis) / amplitude, kAmplitudeWidth);
        return around(kTypicalLengthscale * half_width(reach(term, parameter.axis)), kLengthscaleWidth);
      case Kind::kSignal:
        return around(is_linear ? amplitude / scaled_leverage(term) : amplitude, kAmplitudeWidth);
      case Kind::kAlpha:
        return around(1, kAlphaWidth);
      case Kind::kPeriod:
        return around(parameter.get(fitted), kPeriodWidth);
      default:
        return around(std::max(kTypicalNoise * scales_.target_spread, kNoiseFloor * scales_.target_magnitude),
                      kNoiseWidth);
    }
  }

 private:
  [[nodiscard]] Bounds reach(const KernelTerm& term, int axis) const {
    return reach_[index_of(shape_.gp.features, term.features[axis])];
  }

  [[nodiscard]] double largest_gain(const KernelTerm& term) const {
    if (term.times.empty()) return 1;
    const Bounds own = reach_[index_of(shape_.gp.features, term.times)];
    return std::max(own.high, -own.low);
  }

  /// How far from a linear term's centre the plant goes.
  [[nodiscard]] double leverage(const KernelTerm& term, int axis) const {
    const double centre = term.centres.empty() ? 0 : term.centres[axis];
    return std::max(reach(term, axis).high - centre, centre - reach(term, axis).low);
  }

  [[nodiscard]] double scaled_leverage(const KernelTerm& term) const {
    double length = 0;
    for (int axis = 0; axis < std::ssize(term.features); ++axis) {
      length = std::hypot(length, leverage(term, axis) / term.lengthscales[axis]);
    }
    return length;
  }

  const Hyperparameters& shape_;
  const DataScales& scales_;
  const std::vector<Bounds>& reach_;
  double amplitude_;
};

/// The fitted term that a stationary term of the prior starts from, or null.
const KernelTerm* counterpart(const Gp& fitted, const KernelTerm& own, int index) {
  for (const KernelTerm& term : fitted.terms) {
    const bool is_joint = term.features.size() > 1;
    if (family_of(term) != Family::kLinear && (index == 0 ? is_joint : term.features == own.features)) return &term;
  }
  return nullptr;
}

/// The score at which a variable agrees with `term`, which is null if the fit has no use for its own.
double starting_score(const Variable& variable, const KernelTerm& own, const KernelTerm* term, double noise_std) {
  const Hyperparameter& parameter = variable.parameter;
  if (parameter.kind == Kind::kSignal) {
    return term == nullptr ? std::min(0.0, variable.score(kUnusedAmplitude * noise_std))
                           : variable.score(term->signal_std.value_or(1));
  }
  if (term == nullptr) return 0;
  if (parameter.kind == Kind::kAlpha) return variable.score(term->alpha.value_or(1));
  if (parameter.kind == Kind::kPeriod) return 0;
  const int axis = index_of(term->features, own.features[parameter.axis]);
  if (axis < 0) return kUnusedLengthscaleScore;
  const bool loses_period = family_of(*term) == Family::kPeriodic && family_of(own) != Family::kPeriodic;
  return variable.score(std::min(term->lengthscales[axis], loses_period ? term->periods[axis] / 3 : INFINITY));
}

}  // namespace

KernelPrior::KernelPrior(const Structure& given, const Observations& data, const std::vector<Bounds>& reach,
                         const Hyperparameters& fitted)
    : is_broad_(is_free_choice(given.gp)) {
  const Structure open{is_broad_ ? broad_kernel(given.gp, reach) : given.gp, given.noise_std};
  DataScales scales = measure_scales(data, std::vector<double>(reach.size()));
  // A fit has to guess the lengthscale of a feature that the log holds still. Here it is as open as any.
  for (FeatureScale& feature : scales.features) feature.is_constant = false;
  const FreeParameters free = free_parameters(simplest(open), scales);
  shape_ = free.start;
  kernel_ = Kernel::from(shape_.gp);

  std::vector<const KernelTerm*> starts;
  for (int index = 0; index < std::ssize(open.gp.terms); ++index) {
    is_open_.push_back(!family_of(open.gp.terms[index]));
    const KernelTerm* start =
        is_broad_ ? counterpart(fitted.gp, shape_.gp.terms[index], index) : &fitted.gp.terms[index];
    if (start != nullptr && is_open_.back() && family_of(*start) == Family::kLinear) start = nullptr;
    starts.push_back(start);
    const auto family = start == nullptr ? Family::kSe : family_of(*start).value_or(Family::kSe);
    const bool takes_family = is_open_.back() && std::ranges::count(kOpenFamilies, family) > 0;
    fitted_.families.push_back(takes_family ? family : kernel_.terms[index].family);
  }
  const PriorMaker maker(shape_, scales, reach);
  for (const Hyperparameter& parameter : free.parameters) {
    const Variable& variable = variables_.emplace_back(maker.make(parameter, fitted));
    double score = 0;
    if (variable.is_noise()) {
      score = variable.score(fitted.noise_std);
    } else if (!is_broad_ || is_open_[parameter.term]) {
      score = starting_score(variable, shape_.gp.terms[parameter.term], starts[parameter.term], fitted.noise_std);
    }
    fitted_.scores.push_back(score);
  }
}

Kernel KernelPrior::kernel_at(const Position& position) const {
  Kernel kernel = kernel_;
  for (int term = 0; term < term_count(); ++term) kernel.terms[term].family = position.families[term];
  for (std::size_t index = 0; index < variables_.size(); ++index) {
    const Hyperparameter& parameter = variables_[index].parameter;
    const double value = variables_[index].value(position.scores[index]);
    kernels::Term& term = kernel.terms[parameter.term];
    if (parameter.kind == Kind::kLengthscale) term.scale[parameter.axis] = 1 / value;
    if (parameter.kind == Kind::kSignal) term.variance = value * value;
    if (parameter.kind == Kind::kAlpha) term.alpha = value;
    if (parameter.kind == Kind::kPeriod) term.frequency[parameter.axis] = kernels::kPi / value;
  }
  return kernel;
}

double KernelPrior::noise_std_at(const Position& position) const {
  const bool is_given = variables_.empty() || !variables_.back().is_noise();
  return is_given ? shape_.noise_std : variables_.back().value(position.scores.back());
}

Hyperparameters KernelPrior::values_at(const Position& position) const {
  Hyperparameters values = shape_;
  for (int term = 0; term < term_count(); ++term) {
    values.gp.terms[term].kernel = name_of(position.families[term]);
  }
  for (std::size_t index = 0; index < variables_.size(); ++index) {
    variables_[index].parameter.set(values, variables_[index].value(position.scores[index]));
  }
  return values;
}

void KernelPrior::redraw(int term, Position& position, numeric::Random& random) const {
  if (is_open_[term]) position.families[term] = kOpenFamilies[random.below(kOpenFamilies.size())];
  for (std::size_t index = 0; index < variables_.size(); ++index) {
    if (variables_[index].parameter.belongs_to(term)) position.scores[index] = random.normal();
  }
}

Position KernelPrior::draw(numeric::Random& random) const {
  Position position = fitted_;
  for (int term = 0; term < term_count(); ++term) redraw(term, position, random);
  if (!variables_.empty() && variables_.back().is_noise()) position.scores.back() = random.normal();
  return position;
}

}  // namespace dsml::engine
