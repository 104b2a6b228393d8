#include "host/inference/fitting/free_parameters.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/io/cell.hpp"
#include "host/numeric/statistics.hpp"
#include "host/plant/plant.hpp"

namespace dsml::engine {
namespace {

using Kind = Hyperparameter::Kind;

double magnitude(std::span<const double> values) {
  return std::hypot(numeric::mean(values), numeric::standard_deviation(values));
}

void add_term(FreeParameters& free, int index, const DataScales& scales) {
  const Gp& gp = free.start.gp;
  KernelTerm& term = free.start.gp.terms[index];
  if (term.features.empty()) term.features = gp.features;
  if (const auto family = family_of(term)) term.kernel = name_of(*family);
  const bool is_linear = family_of(term) == Family::kLinear;
  const bool fits_lengthscales = term.lengthscales.empty() && family_of(term) != Family::kConstant;
  const bool fits_periods = family_of(term) == Family::kPeriodic && term.periods.empty();
  const Bounds lengths = is_linear ? Bounds{1e-5, 1e6} : Bounds{1e-3, 1e3};
  const Bounds signals = is_linear ? Bounds{1e-12, 1e12} : Bounds{1e-6, 1e3};
  const auto add = [&](Kind kind, int axis, double typical, double low, double high) {
    free.parameters.push_back({kind, index, axis, typical, low, high});
  };
  for (int axis = 0; axis < std::ssize(term.features); ++axis) {
    const FeatureScale& scale = scales.features[index_of(gp.features, term.features[axis])];
    if (fits_lengthscales) {
      term.lengthscales.push_back(is_linear ? scale.magnitude : scale.spread);
      if (!scale.is_constant) add(Kind::kLengthscale, axis, term.lengthscales.back(), lengths.low, lengths.high);
    }
    if (fits_periods && gp.angles.contains(term.features[axis])) {
      term.periods.push_back(gp.angles.at(term.features[axis]));
    } else if (fits_periods) {
      term.periods.push_back(scale.range);
      if (!scale.is_constant) add(Kind::kPeriod, axis, scale.range, 0.01, 20);
    }
  }
  if (!term.signal_std) {
    const double gain = term.times.empty() ? 1 : scales.features[index_of(gp.features, term.times)].magnitude;
    const double size = scales.target_magnitude / gain;
    term.signal_std = size;
    // A linear term has one slope for each feature, and its lengthscales already give those.
    if (!is_linear || !fits_lengthscales) add(Kind::kSignal, 0, size, signals.low, signals.high);
  }
  if (family_of(term) == Family::kRq && !term.alpha) {
    term.alpha = 1;
    add(Kind::kAlpha, 0, 1, 1e-3, 1e3);
  }
}

}  // namespace

DataScales measure_scales(const Observations& data, const std::vector<double>& widths) {
  DataScales scales{{}, magnitude(data.targets), numeric::standard_deviation(data.targets)};
  if (data.sizes) std::tie(scales.target_magnitude, scales.target_spread) = *data.sizes;
  for (int feature = 0; feature < std::ssize(widths); ++feature) {
    const std::span<const double> values = data.points.column(feature);
    const double size = magnitude(values);
    const double range = values.empty() ? 0 : std::ranges::max(values) - std::ranges::min(values);
    if (range > 1e-14 * size) {
      scales.features.push_back({numeric::standard_deviation(values), range, size, false});
      continue;
    }
    // Short enough to ask for measurements across the bounds, not to take g as known there.
    double guess = widths[feature] / 4;
    if (guess == 0) guess = size > 0 ? size : 1;
    scales.features.push_back({guess, 4 * guess, std::max(size, guess), true});
  }
  return scales;
}

FreeParameters free_parameters(const Structure& structure, const DataScales& scales) {
  FreeParameters free{{structure.gp, structure.noise_std.value_or(0)}, {}};
  for (int term = 0; term < std::ssize(structure.gp.terms); ++term) add_term(free, term, scales);
  if (!structure.noise_std) {
    const double least = kNoiseFloor * scales.target_magnitude;
    free.start.noise_std = std::max(0.2 * scales.target_spread, 100 * least);
    free.parameters.push_back({Kind::kNoise, 0, 0, free.start.noise_std, least / free.start.noise_std,
                               10 * scales.target_magnitude / free.start.noise_std});
  }
  return free;
}

double round_for_print(double value, int digits) {
  return io::parse_number(fmt::format("{:.{}g}", value, digits), '.').value_or(value);
}

}  // namespace dsml::engine
