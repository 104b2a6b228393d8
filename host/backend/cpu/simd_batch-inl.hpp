// Kernel expansions with a sample in each lane. Highway includes this once for each target.
#if defined(DSML_SIMD_BATCH_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DSML_SIMD_BATCH_INL
#undef DSML_SIMD_BATCH_INL
#else
#define DSML_SIMD_BATCH_INL
#endif

#include "host/backend/cpu/simd.hpp"
#include "host/numeric/simd_profile-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace dsml::backend::HWY_NAMESPACE {

using namespace numeric::HWY_NAMESPACE;

/// The kLanes samples of a batch from `lane` on.
struct Lanes {
  const BatchExpansion& call;
  int lane;

  [[nodiscard]] HWY_INLINE Vector read(const double* batch, int row) const {
    return load(strided(batch, row, kBatch) + lane);
  }
  HWY_INLINE void write(Vector value, double* batch, int row) const {
    store(value, kLanes, strided(batch, row, kBatch) + lane);
  }
  HWY_INLINE void add(Vector a, Vector b, double* batch, int row) const {
    write(hn::MulAdd(a, b, read(batch, row)), batch, row);
  }

  template <int kCount>
  [[nodiscard]] HWY_INLINE Vectors<kCount> differences(int feature, int first) const {
    const Vector coordinates = read(call.points, feature);
    const double* rows = opaque(call.rows.along(feature) + first);
    Vectors<kCount> result;
#pragma GCC unroll 8
    for (int row = 0; row < kCount; ++row) result[row] = hn::Sub(coordinates, splat(rows[row]));
    return result;
  }
};

template <Family kFamily>
HWY_NOINLINE void expand_radial(const kernels::Term& term, const Lanes lanes, double* results) {
  constexpr int kCount = side_by_side(kFamily);
  const BatchExpansion& call = lanes.call;
  // Odd and even rows apart, so that no sum waits for the one before.
  Vectors<2, Vectors<2>> sums;
  sums[0] = sums[1] = zeros<2>();
  for (int first = 0; first < call.row_count; first += kCount) {
    const auto shapes = profiles<kFamily, kCount>(
        term, [&](int axis) HWY_ATTR { return lanes.differences<kCount>(term.feature[axis], first); });
#pragma GCC unroll 8
    for (int row = 0; row < kCount; ++row) {
#pragma GCC unroll 2
      for (int set = 0; set < 2; ++set) {
        Vector& sum = sums[row % 2][set];
        sum = hn::MulAdd(shapes[row].value, lanes.read(strided(call.weights[set], first, kBatch), row), sum);
      }
    }
  }
  for (int set = 0; set < 2; ++set) lanes.add(splat(1), hn::Add(sums[0][set], sums[1][set]), results, set);
}

/// The sums of each set of weights times `factor(row)`.
template <class Factor>
HWY_INLINE Vectors<2> weigh_rows(const Lanes lanes, const Factor& factor) {
  Vectors<2, Vectors<2>> sums;
  sums[0] = sums[1] = zeros<2>();
  for (int row = 0; row < lanes.call.row_count; row += 2) {
#pragma GCC unroll 2
    for (int turn = 0; turn < 2; ++turn) {
      const Vector value = splat(factor(row + turn));
#pragma GCC unroll 2
      for (int set = 0; set < 2; ++set) {
        sums[turn][set] = hn::MulAdd(value, lanes.read(lanes.call.weights[set], row + turn), sums[turn][set]);
      }
    }
  }
  for (int set = 0; set < 2; ++set) sums[0][set] = hn::Add(sums[0][set], sums[1][set]);
  return sums[0];
}

/// The slope that a linear term's expansions have along one axis.
HWY_INLINE Vectors<2> linear_slopes(const kernels::Term& term, int axis, const Lanes lanes) {
  const double* rows = lanes.call.rows.along(term.feature[axis]);
  const double weight = term.slope_variance(axis);
  const double centre = term.centre[axis];
  return weigh_rows(lanes, [=](int row) { return weight * (rows[row] - centre); });
}

HWY_INLINE Vector from_centre(const kernels::Term& term, int axis, const Lanes lanes) {
  return hn::Sub(lanes.read(lanes.call.points, term.feature[axis]), splat(term.centre[axis]));
}

inline void expand_affine(const kernels::Term& term, const Lanes lanes, double* results) {
  if (term.family == Family::kConstant) {
    const Vectors<2> sums = weigh_rows(lanes, [](int /*row*/) { return 1.0; });
    for (int set = 0; set < 2; ++set) lanes.add(splat(term.variance), sums[set], results, set);
  }
  for (int axis = 0; axis < term.axes; ++axis) {
    const Vectors<2> slopes = linear_slopes(term, axis, lanes);
    for (int set = 0; set < 2; ++set) lanes.add(from_centre(term, axis, lanes), slopes[set], results, set);
  }
}

template <Family kFamily>
HWY_NOINLINE void differentiate_radial(const kernels::Term& term, const Lanes lanes, const BatchSlopes out,
                                       bool is_first) {
  constexpr int kCount = side_by_side(kFamily);
  const BatchExpansion call = lanes.call;
  for (int first = 0; first < call.row_count; first += kCount) {
    const auto shapes = profiles<kFamily, kCount>(
        term, [&](int axis) HWY_ATTR { return lanes.differences<kCount>(term.feature[axis], first); });
    double* values = strided(out.values, first, kBatch);
    Vectors<2, Vectors<kCount>> pulls;
#pragma GCC unroll 8
    for (int row = 0; row < kCount; ++row) {
      lanes.write(is_first ? shapes[row].value : hn::Add(shapes[row].value, lanes.read(values, row)), values, row);
#pragma GCC unroll 2
      for (int set = 0; set < 2; ++set) {
        pulls[set][row] = hn::Mul(shapes[row].decay, lanes.read(strided(call.weights[set], first, kBatch), row));
      }
    }
    for (int axis = 0; axis < term.axes; ++axis) {
      const int feature = term.feature[axis];
      const Vectors<kCount> along = lanes.differences<kCount>(feature, first);
      Vectors<2> sums = zeros<2>();
#pragma GCC unroll 8
      for (int row = 0; row < kCount; ++row) {
#pragma GCC unroll 2
        for (int set = 0; set < 2; ++set) sums[set] = pinned(hn::MulAdd(along[row], pulls[set][row], sums[set]));
      }
      for (int set = 0; set < 2; ++set)
        lanes.add(splat(slope_scale(term, axis)), sums[set], out.sums, (2 * feature) + set);
    }
  }

  for (int kept = 0; kept < out.kept; kept += kCount) {
    const auto differences = [&](int axis) HWY_ATTR {
      return lanes.differences<kCount>(term.feature[axis], out.first_kept + kept);
    };
    const auto shapes = profiles<kFamily, kCount>(term, differences);
    for (int axis = 0; axis < term.axes; ++axis) {
      const Vectors<kCount> along = differences(axis);
      double* slopes = strided(out.kept_slopes, out.kept_index(term.feature[axis], kept), kBatch);
#pragma GCC unroll 8
      for (int row = 0; row < kCount; ++row) {
        lanes.add(hn::Mul(along[row], splat(slope_scale(term, axis))), shapes[row].decay, slopes, row);
      }
    }
  }
}

inline void differentiate_affine(const kernels::Term& term, const Lanes lanes, const BatchSlopes& out, bool is_first) {
  const BatchExpansion& call = lanes.call;
  for (int row = 0; is_first && row < call.row_count; ++row) lanes.write(hn::Zero(Tag{}), out.values, row);
  for (int row = 0; term.family == Family::kConstant && row < call.row_count; ++row) {
    lanes.add(splat(term.variance), splat(1), out.values, row);
  }
  for (int axis = 0; axis < term.axes; ++axis) {
    const int feature = term.feature[axis];
    const double* rows = call.rows.along(feature);
    const double centre = term.centre[axis];
    const Vector weight = splat(term.slope_variance(axis));
    const Vector distance = hn::Mul(weight, from_centre(term, axis, lanes));
    for (int row = 0; row < call.row_count; ++row) lanes.add(splat(rows[row] - centre), distance, out.values, row);
    const Vectors<2> slopes = linear_slopes(term, axis, lanes);
    for (int set = 0; set < 2; ++set) lanes.add(slopes[set], splat(1), out.sums, (2 * feature) + set);
    for (int kept = 0; kept < out.kept; ++kept) {
      lanes.add(splat(rows[out.first_kept + kept] - centre), weight, out.kept_slopes, out.kept_index(feature, kept));
    }
  }
}

/// The lanes' points and the rows from `first` on.
struct LanePairs {
  Lanes lanes;
  int first;

  [[nodiscard]] HWY_INLINE Vector point(int feature) const { return lanes.read(lanes.call.points, feature); }
  [[nodiscard]] HWY_INLINE Vector row(int feature, int index) const {
    return splat(lanes.call.rows.along(feature)[first + index]);
  }
  /// Adds `value` times a row's weight in each set to the two `sums`.
  HWY_INLINE void weigh(Vector value, int index, double* sums) const {
    for (int set = 0; set < 2; ++set) lanes.add(value, lanes.read(lanes.call.weights[set], first + index), sums, set);
  }
};

HWY_NOINLINE inline void expand_general(const kernels::Term& term, const Lanes lanes, double* results) {
  for (LanePairs pairs{lanes, 0}; pairs.first < lanes.call.row_count; pairs.first += kGeneralCount) {
    const GeneralTerm at(term, pairs);
    for (int row = 0; row < kGeneralCount; ++row) pairs.weigh(at.value(row), row, results);
  }
}

HWY_NOINLINE inline void differentiate_general(const kernels::Term& term, const Lanes lanes, const BatchSlopes& out,
                                               bool is_first) {
  for (LanePairs pairs{lanes, 0}; pairs.first < lanes.call.row_count; pairs.first += kGeneralCount) {
    const GeneralTerm at(term, pairs);
    for (int index = 0; index < kGeneralCount; ++index) {
      const int row = pairs.first + index;
      lanes.write(is_first ? at.value(index) : hn::Add(at.value(index), lanes.read(out.values, row)), out.values, row);
    }
    at.add_slopes([&](int feature, int index, Vector slope) HWY_ATTR {
      pairs.weigh(slope, index, strided(out.sums, 2L * feature, kBatch));
      const int kept = pairs.first + index - out.first_kept;
      if (kept >= 0 && kept < out.kept) lanes.add(slope, splat(1), out.kept_slopes, out.kept_index(feature, kept));
    });
  }
}

/// Calls `visit(family, lanes, term)`, or `visit_general(lanes, term)`.
template <class Visit, class VisitGeneral>
HWY_INLINE void for_lanes_and_terms(const BatchExpansion& call, const VisitGeneral& visit_general, const Visit& visit) {
  for (int lane = 0; lane < call.samples; lane += kLanes) {
    for (int index = 0; index < call.kernel.term_count; ++index) {
      if (is_general(call.kernel.terms[index])) {
        visit_general(Lanes{call, lane}, index);
        continue;
      }
      with_family(call.kernel.terms[index].family,
                  [&](auto family) HWY_ATTR { visit(family, Lanes{call, lane}, index); });
    }
  }
}

HWY_INLINE void clear_batch(double* batch, int rows) {
  for (int index = 0; index < rows * kBatch; index += kLanes) store(hn::Zero(Tag{}), kLanes, batch + index);
}

inline void expand_batch(const BatchExpansion& call, double* sums) {
  clear_batch(sums, 2);
  const auto general = [&](Lanes lanes, int index) HWY_ATTR { expand_general(call.kernel.terms[index], lanes, sums); };
  for_lanes_and_terms(call, general, [&](auto family, Lanes lanes, int index) HWY_ATTR {
    if constexpr (family() == Family::kLinear) {
      expand_affine(call.kernel.terms[index], lanes, sums);
    } else {
      expand_radial<family()>(call.kernel.terms[index], lanes, sums);
    }
  });
}

inline void differentiate_batch(const BatchExpansion& call, const BatchSlopes& out) {
  clear_batch(out.sums, 2 * call.kernel.features);
  clear_batch(out.kept_slopes, out.kept_index(call.kernel.features, 0));
  const auto general = [&](Lanes lanes, int index)
                           HWY_ATTR { differentiate_general(call.kernel.terms[index], lanes, out, index == 0); };
  for_lanes_and_terms(call, general, [&](auto family, Lanes lanes, int index) HWY_ATTR {
    if constexpr (family() == Family::kLinear) {
      differentiate_affine(call.kernel.terms[index], lanes, out, index == 0);
    } else {
      differentiate_radial<family()>(call.kernel.terms[index], lanes, out, index == 0);
    }
  });
}

inline void add_scaled_batch(const double* factors, const double* from, int rows, double* to) {
  for (int lane = 0; lane < kBatch; lane += kLanes) {
    const Vector factor = load(factors + lane);
    for (int index = lane; index < rows * kBatch; index += kBatch) {
      store(hn::MulAdd(factor, load(from + index), load(to + index)), kLanes, to + index);
    }
  }
}

}  // namespace dsml::backend::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
