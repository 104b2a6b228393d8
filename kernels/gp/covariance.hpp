// Covariance functions and their slopes, between one point and a few others at a time.
#pragma once

#include "../basics.hpp"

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
  double frequency[kMaxFeatures] = {};  ///< pi / period along an axis that has one, and else 0
  double centre[kMaxFeatures] = {};     ///< where the function is zero; linear only
  int times = -1;                       ///< the feature that the term's function is multiplied by, if any
  bool has_periods = false;

  [[nodiscard]] DSML_HD bool has_gain() const { return times >= 0; }
  [[nodiscard]] DSML_HD bool is_plain() const { return !has_gain() && !has_periods; }
  /// The variance over the squared lengthscale: for a linear term, that of its slope.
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

DSML_DEVICE_NOINLINE DSML_HD inline Profile rational_profile(double alpha, double squared) {
  const double excess = squared / (2 * alpha);
  const double value = decayed(alpha * std::log1p(excess));
  return {value, value / (1 + excess)};
}

template <Family kFamily>
DSML_HD Profile profile(const Term& term, double squared) {
  if constexpr (kFamily == Family::kMatern32) {
    const double root = std::sqrt(3 * squared);
    const double tail = decayed(root);
    return {(1 + root) * tail, 3 * tail};
  } else if constexpr (kFamily == Family::kMatern52) {
    const double root = std::sqrt(5 * squared);
    const double tail = decayed(root);
    return {(1 + root + (root * root * (1.0 / 3))) * tail, (5.0 / 3) * (1 + root) * tail};
  } else if constexpr (kFamily == Family::kRq) {
    return rational_profile(term.alpha, squared);
  } else {
    const double value = decayed(squared / 2);
    return {value, value};
  }
}

/// Along an axis with a period, distance is the chord's. That suits any profile, and lengthscales keep their units.
DSML_DEVICE_NOINLINE DSML_HD inline double chord(double frequency, double difference) {
#ifdef __CUDA_ARCH__
  // sin has a path for huge arguments, whose registers every caller would have to leave free.
  return sinpi(frequency * difference * (1 / kPi)) / frequency;
#else
  return std::sin(frequency * difference) / frequency;
#endif
}

/// The rows `first`, `first + step` and so on that lie below `end`, of which there is at least one. Working
/// on kRows at once, whether or not all exist, lets a GPU overlap their loads and their arithmetic.
template <int kRows>
struct RowSet {
  int first;
  int step;
  int end;

  [[nodiscard]] DSML_HD bool has(int index) const { return first + (index * step) < end; }
  /// One that does not exist reads as the first.
  DSML_HD int operator[](int index) const { return has(index) ? first + (index * step) : first; }
};

template <int kRows>
struct RowValues {
  double at[kRows];

  /// Zero for a row that does not exist. The set may be empty.
  DSML_HD static RowValues or_zero(const double* from, RowSet<kRows> rows) {
    RowValues values;
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kRows; ++index) values.at[index] = rows.has(index) ? from[rows[index]] : 0;
    return values;
  }

  [[nodiscard]] DSML_HD double dot(const RowValues& other) const {
    double sum = 0;
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kRows; ++index) sum += at[index] * other.at[index];
    return sum;
  }
};

/// Where dk/dpoint goes, if anywhere: a vector over the rows for each feature.
struct Slopes {
  double* data = nullptr;
  int stride = 0;

  template <int kRows>
  DSML_HD void add(int feature, RowSet<kRows> rows, const RowValues<kRows>& parts) const {
    double* along = strided(data, feature, stride);
    RowValues<kRows> sums;
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kRows; ++index) sums.at[index] = along[rows[index]] + parts.at[index];
    DSML_DEVICE_UNROLL
    for (int index = kRows - 1; index >= 0; --index) along[rows[index]] = sums.at[index];
  }
};

namespace detail {

/// One term's part of k(point, row) for a RowSet.
template <int kRows>
struct TermRows {
  const Term& term;
  const double* point;
  Points others;
  RowSet<kRows> rows;

  /// `from` minus each row's coordinate.
  [[nodiscard]] DSML_HD RowValues<kRows> differences(int axis, double from) const {
    const double* along = others.along(term.feature[axis]);
    RowValues<kRows> result;
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kRows; ++index) result.at[index] = from - along[rows[index]];
    return result;
  }

  /// From the point. An axis with a period, which only single rows have, takes its chord at `harmonic` times its
  /// frequency.
  [[nodiscard]] DSML_HD RowValues<kRows> distances(int axis, int harmonic) const {
    RowValues<kRows> result = differences(axis, point[term.feature[axis]]);
    if (kRows == 1 && term.has_periods && term.frequency[axis] != 0) {
      result.at[0] = chord(harmonic * term.frequency[axis], result.at[0]);
    }
    return result;
  }

  DSML_HD void add_squares(int axis, const RowValues<kRows>& along, RowValues<kRows>& sums) const {
    const double scale = term.scale[axis];
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kRows; ++index) sums.at[index] += (along.at[index] * scale) * (along.at[index] * scale);
  }

  /// Two axes at a time where it can, so that their loads overlap.
  [[nodiscard]] DSML_HD RowValues<kRows> squared_distances() const {
    RowValues<kRows> sums{};
    const int paired = kRows == 1 ? 0 : term.axes & ~1;
    DSML_DEVICE_NO_UNROLL
    for (int axis = 0; axis < paired; axis += 2) {
      add_squares(axis, differences(axis, point[term.feature[axis]]), sums);
      add_squares(axis + 1, differences(axis + 1, point[term.feature[axis + 1]]), sums);
    }
    DSML_DEVICE_NO_UNROLL
    for (int axis = paired; axis < term.axes; ++axis) add_squares(axis, distances(axis, 1), sums);
    return sums;
  }

  template <class Sink>
  DSML_HD void add_affine(RowValues<kRows>& values, Sink slopes) const {
    DSML_DEVICE_UNROLL
    for (double& value : values.at) value += term.family == Family::kConstant ? term.variance : 0;
    DSML_DEVICE_NO_UNROLL
    for (int axis = 0; axis < term.axes; ++axis) {
      RowValues<kRows> parts = differences(axis, term.centre[axis]);
      DSML_DEVICE_UNROLL
      for (int index = 0; index < kRows; ++index) {
        parts.at[index] *= -term.slope_variance(axis);
        values.at[index] += parts.at[index] * (point[term.feature[axis]] - term.centre[axis]);
      }
      if (slopes.data != nullptr) slopes.add(term.feature[axis], rows, parts);
    }
  }

  /// Adds the values, and leaves the decays in place of the squared distances.
  template <Family kFamily>
  DSML_HD void add_profiles(RowValues<kRows>& squared, RowValues<kRows>& values) const {
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kRows; ++index) {
      const Profile shape = profile<kFamily>(term, squared.at[index]);
      values.at[index] += term.variance * shape.value;
      squared.at[index] = shape.decay;
    }
  }

  template <class Sink>
  DSML_HD void add_radial(RowValues<kRows>& values, Sink slopes) const {
    RowValues<kRows> work = squared_distances();
    if (term.family == Family::kSe || term.family == Family::kPeriodic) {
      add_profiles<Family::kSe>(work, values);
    } else if (term.family == Family::kMatern52) {
      add_profiles<Family::kMatern52>(work, values);
    } else if (term.family == Family::kMatern32) {
      add_profiles<Family::kMatern32>(work, values);
    } else {
      add_profiles<Family::kRq>(work, values);
    }
    DSML_DEVICE_NO_UNROLL
    for (int axis = 0; slopes.data != nullptr && axis < term.axes; ++axis) {
      RowValues<kRows> parts = distances(axis, 2);
      DSML_DEVICE_UNROLL
      for (int index = 0; index < kRows; ++index) parts.at[index] *= -term.slope_variance(axis) * work.at[index];
      slopes.add(term.feature[axis], rows, parts);
    }
  }

  template <class Sink>
  DSML_HD void add_without_gain(RowValues<kRows>& values, Sink slopes) const {
    if (is_affine(term.family)) {
      add_affine(values, slopes);
    } else {
      add_radial(values, slopes);
    }
  }
};

/// Slopes for one row, times a factor.
struct ScaledSlopes : Slopes {
  double factor;

  DSML_HD void add(int feature, RowSet<1> /*row*/, RowValues<1> part) const {
    *strided(data, feature, stride) += factor * part.at[0];
  }
};

/// A term between a point and the first row of `other`, without its gains. One row at a time keeps terms with
/// gains or periods from taking the others' registers.
DSML_HD inline double without_gain(const Term& term, const double* point, Points other, ScaledSlopes slopes) {
  RowValues<1> value{};
  TermRows<1>{term, point, other, {0, 1, 1}}.add_without_gain(value, slopes);
  return value.at[0];
}

template <int kRows>
DSML_HD void add_row_by_row(const TermRows<kRows>& at, RowValues<kRows>& values, Slopes slopes) {
  DSML_DEVICE_NO_UNROLL
  for (int index = 0; index < kRows; ++index) {
    const Points other = at.others.from(at.rows[index]);
    double* own = slopes.data != nullptr && at.rows.has(index) ? slopes.data + at.rows[index] : nullptr;
    const double gain = at.term.has_gain() ? at.point[at.term.times] : 1;
    const double other_gain = at.term.has_gain() ? *other.along(at.term.times) : 1;
    const double slope = other_gain * without_gain(at.term, at.point, other, {{own, slopes.stride}, gain * other_gain});
    if (own != nullptr && at.term.has_gain()) *strided(own, at.term.times, slopes.stride) += slope;
    // An index that is not a constant would put the values in memory.
    DSML_DEVICE_UNROLL
    for (int place = 0; place < kRows; ++place) values.at[place] += place == index ? gain * slope : 0;
  }
}

}  // namespace detail

/// k(point, row) for some rows of `others`.
template <int kRows>
DSML_DEVICE_NOINLINE DSML_HD RowValues<kRows> covariances_with(Covariance kernel, const double* point, Points others,
                                                               RowSet<kRows> rows, Slopes slopes = {}) {
  DSML_DEVICE_NO_UNROLL
  for (int feature = 0; slopes.data != nullptr && feature < kernel.features; ++feature) {
    DSML_DEVICE_UNROLL
    for (int index = 0; index < kRows; ++index) strided(slopes.data, feature, slopes.stride)[rows[index]] = 0;
  }
  RowValues<kRows> values{};
  DSML_DEVICE_NO_UNROLL
  for (int index = 0; index < kernel.term_count; ++index) {
    const detail::TermRows<kRows> at{kernel.terms[index], point, others, rows};
    if (kRows > 1 && at.term.is_plain()) {
      at.add_without_gain(values, slopes);
    } else {
      detail::add_row_by_row(at, values, slopes);
    }
  }
  return values;
}

/// The sums of weights[i] k(point, row i), and of the same with `other_weights` over the rows below `few`. They
/// run over `start` and every later set of the same step.
template <int kRows>
DSML_DEVICE_NOINLINE DSML_HD Pair weigh_covariances(Covariance kernel, const double* point, Points others,
                                                    RowSet<kRows> start, const double* weights,
                                                    const double* other_weights, int few) {
  Pair sums{0, 0};
  DSML_DEVICE_NO_UNROLL
  for (const Term* term = kernel.terms; term < kernel.terms + kernel.term_count; ++term) {
    DSML_DEVICE_NO_UNROLL
    for (RowSet<kRows> rows = start; rows.first < rows.end; rows.first += kRows * rows.step) {
      RowValues<kRows> values{};
      const detail::TermRows<kRows> at{*term, point, others, rows};
      if (!term->is_plain()) detail::add_row_by_row(at, values, {});
      // The weights are on their way while the covariances are worked out.
      const auto all = RowValues<kRows>::or_zero(weights, rows);
      const auto some = RowValues<kRows>::or_zero(other_weights, {rows.first, rows.step, few});
      if (term->is_plain()) at.add_without_gain(values, Slopes{});
      sums = {sums.first + values.dot(all), sums.second + values.dot(some)};
    }
  }
  return sums;
}

/// k(point, first row of `other`).
DSML_HD inline double covariance(Covariance kernel, const double* point, Points other) {
  return covariances_with<1>(kernel, point, other, {0, 1, 1}).at[0];
}

DSML_HD inline double prior_variance(Covariance kernel, const double* point) {
  return covariance(kernel, point, {point, 1});
}

/// dk/da + dk/db along one feature, from the terms with gains. b is the first row of `other`.
DSML_HD inline double gains_slope_sum(Covariance kernel, int feature, const double* a, Points other) {
  const double both = a[feature] + *other.along(feature);
  double sum = 0;
  DSML_DEVICE_NO_UNROLL
  for (const Term* term = kernel.terms; term < kernel.terms + kernel.term_count; ++term) {
    if (term->times == feature) sum += both * detail::without_gain(*term, a, other, {});
    DSML_DEVICE_NO_UNROLL
    for (int axis = 0; term->has_gain() && term->family == Family::kLinear && axis < term->axes; ++axis) {
      if (term->feature[axis] != feature) continue;
      sum +=
          a[term->times] * *other.along(term->times) * term->slope_variance(axis) * (both - (2 * term->centre[axis]));
    }
  }
  return sum;
}

/// dk/da + dk/db along one feature. Only linear terms and those with gains contribute.
struct SlopeSum {
  bool has_gains = false;
  double weight = 0;
  double shift = 0;

  [[nodiscard]] DSML_HD double without_gains(double a, double b) const { return (weight * (a + b)) - shift; }
};

DSML_HD inline SlopeSum slope_sum(Covariance kernel, int feature) {
  SlopeSum sum;
  DSML_DEVICE_NO_UNROLL
  for (int index = 0; index < kernel.term_count; ++index) {
    const Term& term = kernel.terms[index];
    sum.has_gains = sum.has_gains || term.has_gain();
    DSML_DEVICE_NO_UNROLL
    for (int axis = 0; term.family == Family::kLinear && !term.has_gain() && axis < term.axes; ++axis) {
      if (term.feature[axis] != feature) continue;
      sum.weight += term.slope_variance(axis);
      sum.shift += 2 * term.slope_variance(axis) * term.centre[axis];
    }
  }
  return sum;
}

/// That sum with b at the first row of `other`.
DSML_DEVICE_NOINLINE DSML_HD inline double slope_sum_at(Covariance kernel, int feature, const double* a, Points other) {
  const SlopeSum sum = slope_sum(kernel, feature);
  const double plain = sum.without_gains(a[feature], *other.along(feature));
  return sum.has_gains ? plain + gains_slope_sum(kernel, feature, a, other) : plain;
}

}  // namespace dsml::kernels
