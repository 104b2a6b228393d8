// Covariance functions and their slopes, one pair of points at a time.
#pragma once

#include "portable.hpp"

namespace dsml::kernels {

inline constexpr int kMaxFeatures = 32;

enum class Family : std::uint8_t { kSe, kMatern32, kMatern52, kRq, kPeriodic, kLinear, kConstant };

/// The others are functions of a distance.
DSML_HD constexpr bool is_affine(Family family) { return family >= Family::kLinear; }

/// One summand of a covariance function. It looks along `axes` of the GP's features.
struct Term {
  Family family = Family::kSe;
  int axes = 0;
  double variance = 1;
  double alpha = 1;  ///< rq only
  int feature[kMaxFeatures] = {};
  double scale[kMaxFeatures] = {};      ///< 1 / lengthscale
  double frequency[kMaxFeatures] = {};  ///< pi / period; periodic only
  double centre[kMaxFeatures] = {};     ///< where the function is zero; linear only

  /// What a linear term multiplies the product of two points' distances from its centre by.
  [[nodiscard]] DSML_HD double slope_variance(int axis) const { return variance * scale[axis] * scale[axis]; }
};

struct Covariance {
  const Term* terms;
  int term_count;
  int features;
};

/// Points stored feature by feature, so that neighbouring lanes read neighbouring rows.
struct Points {
  const double* data;
  int stride;

  [[nodiscard]] DSML_HD const double* along(int feature) const { return strided(data, feature, stride); }
  [[nodiscard]] DSML_HD Points from(int row) const { return {data + row, stride}; }
};

/// Correlation as a function of the squared scaled distance, and minus twice its derivative.
struct Profile {
  double value;
  double decay;
};

DSML_HD inline Profile profile(const Term& term, double squared) {
  switch (term.family) {
    case Family::kMatern32: {
      const double root = std::sqrt(3 * squared);
      const double tail = std::exp(-root);
      return {(1 + root) * tail, 3 * tail};
    }
    case Family::kMatern52: {
      const double root = std::sqrt(5 * squared);
      const double tail = std::exp(-root);
      return {(1 + root + (root * root / 3)) * tail, 5 * (1 + root) * tail / 3};
    }
    case Family::kRq: {
      const double excess = squared / (2 * term.alpha);
      const double value = std::exp(-term.alpha * std::log1p(excess));
      return {value, value / (1 + excess)};
    }
    default: {
      const double value = std::exp(-squared / 2);
      return {value, value};
    }
  }
}

/// The periodic kernel measures distance along the chord, so its lengthscale keeps its units.
DSML_HD inline double scaled_distance(const Term& term, int axis, double difference) {
  if (term.family == Family::kPeriodic) {
    difference = std::sin(term.frequency[axis] * difference) / term.frequency[axis];
  }
  return difference * term.scale[axis];
}

/// Half the derivative of the squared scaled distance.
DSML_HD inline double distance_slope(const Term& term, int axis, double difference) {
  if (term.family == Family::kPeriodic) {
    difference = std::sin(2 * term.frequency[axis] * difference) / (2 * term.frequency[axis]);
  }
  return difference * term.scale[axis] * term.scale[axis];
}

/// k(point, first row of `other`). Unless `slopes` is null, it receives dk/dpoint, with
/// features `slope_stride` apart.
DSML_DEVICE_NOINLINE DSML_HD inline double covariance(Covariance kernel, const double* point, Points other,
                                                      double* slopes = nullptr, int slope_stride = 1) {
  for (int feature = 0; slopes != nullptr && feature < kernel.features; ++feature) {
    *strided(slopes, feature, slope_stride) = 0;
  }
  double total = 0;
  for (int index = 0; index < kernel.term_count; ++index) {
    const Term& term = kernel.terms[index];
    if (is_affine(term.family)) {
      if (term.family == Family::kConstant) total += term.variance;
      DSML_DEVICE_NO_UNROLL
      for (int axis = 0; axis < term.axes; ++axis) {
        const int feature = term.feature[axis];
        const double slope = term.slope_variance(axis) * (*other.along(feature) - term.centre[axis]);
        total += slope * (point[feature] - term.centre[axis]);
        if (slopes != nullptr) *strided(slopes, feature, slope_stride) += slope;
      }
      continue;
    }
    double squared = 0;
    DSML_DEVICE_NO_UNROLL
    for (int axis = 0; axis < term.axes; ++axis) {
      const int feature = term.feature[axis];
      const double distance = scaled_distance(term, axis, point[feature] - *other.along(feature));
      squared += distance * distance;
    }
    const Profile shape = profile(term, squared);
    total += term.variance * shape.value;
    DSML_DEVICE_NO_UNROLL
    for (int axis = 0; slopes != nullptr && axis < term.axes; ++axis) {
      const int feature = term.feature[axis];
      *strided(slopes, feature, slope_stride) -=
          term.variance * shape.decay * distance_slope(term, axis, point[feature] - *other.along(feature));
    }
  }
  return total;
}

DSML_HD inline double prior_variance(Covariance kernel, const double* point) {
  return covariance(kernel, point, {point, 1});
}

/// dk/da + dk/db along one feature is `weight * (a + b) - shift`. Only linear terms contribute.
struct SlopeSum {
  double weight = 0;
  double shift = 0;

  [[nodiscard]] DSML_HD double at(double a, double b) const { return (weight * (a + b)) - shift; }
};

DSML_HD inline SlopeSum slope_sum(Covariance kernel, int feature) {
  SlopeSum sum;
  DSML_DEVICE_NO_UNROLL
  for (int index = 0; index < kernel.term_count; ++index) {
    const Term& term = kernel.terms[index];
    DSML_DEVICE_NO_UNROLL
    for (int axis = 0; term.family == Family::kLinear && axis < term.axes; ++axis) {
      if (term.feature[axis] != feature) continue;
      sum.weight += term.slope_variance(axis);
      sum.shift += 2 * term.slope_variance(axis) * term.centre[axis];
    }
  }
  return sum;
}

}  // namespace dsml::kernels
