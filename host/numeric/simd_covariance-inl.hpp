// kernels/gp/covariance.hpp for a vector of rows at a time. Highway includes this once for each target.
#if defined(DSML_SIMD_COVARIANCE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DSML_SIMD_COVARIANCE_INL
#undef DSML_SIMD_COVARIANCE_INL
#else
#define DSML_SIMD_COVARIANCE_INL
#endif

#include <algorithm>
#include <array>

#include "host/numeric/simd_products-inl.hpp"
#include "host/numeric/simd_profile-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::numeric::HWY_NAMESPACE {

struct CovarianceCall {
  const double* point;
  kernels::Points rows;
  int count;
  double* values;
  int slope_stride;
  const double* weights = nullptr;

  [[nodiscard]] double* slopes(int feature) const { return strided(values, feature + 1, slope_stride); }
};

/// What becomes of a term.
enum class Use : std::uint8_t {
  kSet,
  kAdd,
  kExpand,        ///< sets the values, and adds their products with the weights to a sum
  kExpandSlopes,  ///< adds the slopes' products with the weights to the first vector of each slope
};

/// The sum of kCount vectors from `source` times the weights, without the lanes of the last one past `last_lanes`.
template <std::size_t kCount, class Source>
HWY_INLINE Vector weigh(const Source& source, const double* weights, int last_lanes) {
  Vector sum = hn::Mul(source(kCount - 1), load(weights, kCount - 1));
  if (last_lanes < kLanes) sum = first_lanes(last_lanes, sum);
#pragma GCC unroll 8
  for (std::size_t vector = 1; vector < kCount; ++vector)
    sum = hn::MulAdd(source(vector - 1), load(weights, static_cast<int>(vector) - 1), sum);
  return sum;
}

/// One term at kCount vectors of rows, of which the last may be partly filled.
template <Family kFamily, Use kUse, int kCount>
HWY_NOINLINE void radial_rows(const kernels::Term& term, const CovarianceCall& call, int first, Vector& weighted) {
  const int last_lanes = call.count - first - ((kCount - 1) * kLanes);
  const auto put = [last_lanes](Vector value, double* to, int vector) HWY_ATTR {
    store(kUse == Use::kAdd ? hn::Add(value, load(to, vector)) : value, vector + 1 < kCount ? kLanes : last_lanes,
          strided(to, vector, kLanes));
  };
  const auto differences = [&](int axis) HWY_ATTR {
    const int feature = term.feature[axis];
    const Vector coordinate = splat(call.point[feature]);
    const double* rows = opaque(call.rows.along(feature) + first);
    Vectors<kCount> result;
#pragma GCC unroll 8
    for (int vector = 0; vector < kCount; ++vector) {
      result[vector] = hn::Sub(coordinate, load(rows, vector));
    }
    return result;
  };
  const Vectors<kCount, VectorProfile> shapes = profiles<kFamily, kCount>(term, differences);
  if constexpr (kUse == Use::kExpand) {
    const auto value = [&](std::size_t vector) HWY_ATTR { return shapes[vector].value; };
    weighted = hn::Add(weighted, weigh<kCount>(value, call.weights + first, last_lanes));
  }
  if constexpr (kUse != Use::kExpandSlopes) {
    double* values = call.values + first;
#pragma GCC unroll 8
    for (int vector = 0; vector < kCount; ++vector) put(shapes[vector].value, values, vector);
  }
  for (int axis = 0; kUse != Use::kExpand && call.slope_stride != 0 && axis < term.axes; ++axis) {
    const Vectors<kCount> along = differences(axis);
    const Vector scale = splat(slope_scale(term, axis));
    const auto unscaled = [&](std::size_t vector) HWY_ATTR { return hn::Mul(along[vector], shapes[vector].decay); };
    double* slopes = call.slopes(term.feature[axis]);
    if constexpr (kUse == Use::kExpandSlopes) {
      store(hn::MulAdd(scale, weigh<kCount>(unscaled, call.weights + first, last_lanes), load(slopes)), kLanes, slopes);
    } else {
#pragma GCC unroll 8
      for (int vector = 0; vector < kCount; ++vector) put(hn::Mul(unscaled(vector), scale), slopes + first, vector);
    }
  }
}

/// The last `vectors` vectors of rows, which are kCount at most.
template <Family kFamily, Use kUse, int kCount>
HWY_INLINE void radial_tail(const kernels::Term& term, const CovarianceCall& call, int first, int vectors,
                            Vector& weighted) {
  if (vectors == kCount) {
    radial_rows<kFamily, kUse, kCount>(term, call, first, weighted);
  } else if constexpr (kCount > 1) {
    radial_tail<kFamily, kUse, kCount - 1>(term, call, first, vectors, weighted);
  }
}

template <Family kFamily, Use kUse>
HWY_INLINE void radial_term(const kernels::Term& term, const CovarianceCall& call, Vector& weighted) {
  constexpr int kCount = side_by_side(kFamily);
  int first = 0;
  for (; first + (kCount * kLanes) < call.count; first += kCount * kLanes) {
    radial_rows<kFamily, kUse, kCount>(term, call, first, weighted);
  }
  radial_tail<kFamily, kUse, kCount>(term, call, first, (call.count - first + kLanes - 1) / kLanes, weighted);
}

/// Distances from the centre come first, which keeps the digits of features far from zero.
inline void add_affine_term(const kernels::Term& term, const CovarianceCall& call) {
  const int count = call.count;
  const auto add = [count](double* to, const auto& part) HWY_ATTR {
    int first = 0;
    for (; first + kLanes <= count; first += kLanes) store(part(first, load(to + first)), kLanes, to + first);
    if (first < count) store(part(first, load(to + first)), count - first, to + first);
  };
  if (term.family == Family::kConstant) {
    add(call.values,
        [offset = term.variance](int /*first*/, Vector sum) HWY_ATTR { return hn::Add(sum, splat(offset)); });
  }
  for (int axis = 0; axis < term.axes; ++axis) {
    const int feature = term.feature[axis];
    const auto times = [rows = call.rows.along(feature), centre = term.centre[axis]](double factor) HWY_ATTR {
      return [=](int first, Vector sum)
                 HWY_ATTR { return hn::MulAdd(splat(factor), hn::Sub(load(rows + first), splat(centre)), sum); };
    };
    add(call.values, times(term.slope_variance(axis) * (call.point[feature] - term.centre[axis])));
    if (call.slope_stride != 0) add(call.slopes(feature), times(term.slope_variance(axis)));
  }
}

/// A point and the rows from `first` on. A vector past the last row reads as the first.
struct RowPairs {
  const CovarianceCall& call;
  int first;

  [[nodiscard]] HWY_INLINE int lanes(int vector) const { return call.count - first - (vector * kLanes); }
  [[nodiscard]] HWY_INLINE Vector point(int feature) const { return splat(call.point[feature]); }
  [[nodiscard]] HWY_INLINE Vector row(int feature, int vector) const {
    return load(call.rows.along(feature) + first, lanes(vector) > 0 ? vector : 0);
  }
  HWY_INLINE void add(Vector value, double* to, int vector) const {
    double* place = strided(to + first, vector, kLanes);
    if (lanes(vector) > 0) store(hn::Add(value, load(place)), lanes(vector), place);
  }
};

HWY_NOINLINE inline void add_general_term(const kernels::Term& term, const CovarianceCall& call) {
  for (RowPairs pairs{call, 0}; pairs.first < call.count; pairs.first += kGeneralCount * kLanes) {
    const GeneralTerm at(term, pairs);
    for (int vector = 0; vector < kGeneralCount; ++vector) pairs.add(at.value(vector), call.values, vector);
    if (call.slope_stride == 0) continue;
    at.add_slopes([&](int feature, int vector, Vector slope)
                      HWY_ATTR { pairs.add(slope, call.slopes(feature), vector); });
  }
}

template <Use kUse>
HWY_INLINE void evaluate_term(const kernels::Term& term, const CovarianceCall& call, Vector& weighted) {
  with_family(term.family, [&](auto family) HWY_ATTR {
    if constexpr (family() == Family::kLinear) {
      add_affine_term(term, call);
    } else {
      radial_term<family(), kUse>(term, call, weighted);
    }
  });
}

HWY_INLINE bool first_term_sets_all(kernels::Covariance kernel) {
  const kernels::Term& term = kernel.terms[0];
  return !kernels::is_affine(term.family) && !is_general(term) && term.axes == kernel.features;
}

inline void covariances(kernels::Covariance kernel, const double* point, kernels::Points rows, int count,
                        double* values, int slope_stride) {
  const CovarianceCall call{point, rows, count, values, slope_stride};
  const bool first_sets_all = first_term_sets_all(kernel);
  Vector unused = hn::Zero(Tag{});
  if (first_sets_all) {
    evaluate_term<Use::kSet>(kernel.terms[0], call, unused);
  } else {
    std::fill_n(values, count, 0.0);
    for (int feature = 0; slope_stride != 0 && feature < kernel.features; ++feature) {
      std::fill_n(call.slopes(feature), count, 0.0);
    }
  }
  for (int index = first_sets_all ? 1 : 0; index < kernel.term_count; ++index) {
    if (is_general(kernel.terms[index])) {
      add_general_term(kernel.terms[index], call);
    } else {
      evaluate_term<Use::kAdd>(kernel.terms[index], call, unused);
    }
  }
}

inline double expand(kernels::Covariance kernel, const double* point, kernels::Points rows, int count, double* values,
                     const double* weights) {
  if (kernel.term_count > 1 || !first_term_sets_all(kernel)) {
    covariances(kernel, point, rows, count, values, 0);
    return dot(values, weights, count);
  }
  Vector weighted = hn::Zero(Tag{});
  evaluate_term<Use::kExpand>(kernel.terms[0], {point, rows, count, values, 0, weights}, weighted);
  return total(weighted);
}

inline void expand_slopes(kernels::Covariance kernel, const double* point, kernels::Points rows, int count,
                          double* values, int slope_stride, const double* weights, double* sums) {
  if (kernel.term_count > 1 || !first_term_sets_all(kernel)) {
    covariances(kernel, point, rows, count, values, slope_stride);
    products({values + slope_stride, slope_stride, kernel.features}, weights, count, sums);
    return;
  }
  alignas(sizeof(Vector)) std::array<double, std::size_t{kernels::kMaxFeatures + 1} * kLanes> partial;
  const CovarianceCall call{point, rows, count, partial.data(), kLanes, weights};
  Vector unused = hn::Zero(Tag{});
  for (int feature = 0; feature < kernel.features; ++feature) store(unused, kLanes, call.slopes(feature));
  evaluate_term<Use::kExpandSlopes>(kernel.terms[0], call, unused);
  for (int feature = 0; feature < kernel.features; ++feature) sums[feature] = total(load(call.slopes(feature)));
}

}  // namespace dsml::numeric::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
