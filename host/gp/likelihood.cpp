#include "host/gp/likelihood.hpp"

#include <algorithm>

#include "host/numeric/dense.hpp"
#include "host/numeric/simd.hpp"

namespace dsml::engine {
namespace {

using Kind = Hyperparameter::Kind;

/// Derivatives of one term's Gram matrix, for one column of its lower triangle at a time.
///
/// A term with periods is a plain one in the chords from the column's point to its rows.
class TermSlopes {
 public:
  TermSlopes(const kernels::Term& term, const Matrix& points)
      : term_(term), plain_(term), points_(points), moved_(points), entries_(points.rows(), points.columns() + 1) {
    plain_.times = -1;
    plain_.has_periods = false;
    if (!term.has_periods) return;
    sines_ = cosines_ = Matrix(points.rows(), term.axes);
    for (int axis = 0; axis < term.axes; ++axis) {
      const std::span<const double> along = points.column(term.feature[axis]);
      for (int row = 0; row < points.rows(); ++row) {
        sines_(row, axis) = std::sin(term.frequency[axis] * (along[row] - along[0]));
        cosines_(row, axis) = std::cos(term.frequency[axis] * (along[row] - along[0]));
      }
    }
  }

  void move_to(int column) {
    first_ = column;
    count_ = points_.rows() - column;
    for (int axis = 0; axis < term_.axes; ++axis) {
      const double frequency = term_.frequency[axis];
      for (int row = column; frequency != 0 && row < points_.rows(); ++row) {
        moved_(row, term_.feature[axis]) =
            ((sines_(row, axis) * cosines_(column, axis)) - (cosines_(row, axis) * sines_(column, axis))) / frequency;
      }
    }
    for (int feature = 0; feature < moved_.columns(); ++feature) point_[feature] = moved_(column, feature);
    algebra_.covariances({&plain_, 1, moved_.columns()}, point_.data(), moved_.points().from(column), count_,
                         entries_.data(), entries_.rows());
  }

  /// With respect to the logarithm of `parameter`, from the diagonal down.
  void write(const Hyperparameter& parameter, double* strip) const {
    const double* values = entries_.data();
    const int axis = parameter.axis;
    const int feature = term_.feature[axis];
    const double* slopes = entries_.column(feature + 1).data();
    const double* moved = moved_.column(feature).data() + first_;
    const auto fill = [&](auto entry) {
      for (int row = 0; row < count_; ++row) strip[row] = entry(row);
    };
    if (parameter.kind == Kind::kSignal) {
      fill([&](int row) { return 2 * values[row]; });
    } else if (parameter.kind == Kind::kAlpha) {
      fill([&](int row) { return along_alpha(values[row]); });
    } else if (parameter.kind == Kind::kPeriod) {
      fill([&](int row) { return slopes[row] * (stretched_chord(axis, first_ + row) - moved[row]); });
    } else if (term_.family == Family::kLinear) {
      fill([&](int row) { return slopes[row] * 2 * (term_.centre[axis] - moved[0]); });
    } else {
      fill([&](int row) { return slopes[row] * (moved[row] - moved[0]); });
    }
    if (!term_.has_gain()) return;
    const double* gains = points_.column(term_.times).data() + first_;
    fill([&](int row) { return strip[row] * gains[row] * gains[0]; });
  }

 private:
  [[nodiscard]] double along_alpha(double value) const {
    if (value == 0) return 0;
    const double log_base = -std::log(value / term_.variance) / term_.alpha;
    return -value * term_.alpha * (std::expm1(-log_base) + log_base);
  }

  [[nodiscard]] double stretched_chord(int axis, int row) const {
    const double cosine = (cosines_(row, axis) * cosines_(first_, axis)) + (sines_(row, axis) * sines_(first_, axis));
    return (points_(row, term_.feature[axis]) - points_(first_, term_.feature[axis])) * cosine;
  }

  numeric::SimdAlgebra algebra_ = numeric::simd_algebra();
  const kernels::Term& term_;
  kernels::Term plain_;
  const Matrix& points_;
  Matrix moved_;    ///< so that plain distances from the column's point are the chords
  Matrix entries_;  ///< the covariances, and then their slopes along each feature
  Matrix sines_;
  Matrix cosines_;
  std::array<double, kernels::kMaxFeatures> point_{};
  int first_ = 0;
  int count_ = 0;
};

/// Of a change in the parameter's logarithm, that the noise's follows. On its floor, it follows the signal.
double noise_share(const Process& process, const Hyperparameter& parameter) {
  if (process.noise_variance > process.least_variance) return parameter.kind == Kind::kNoise ? 1 : 0;
  const kernels::Term& term = process.kernel.terms[parameter.term];
  return parameter.kind == Kind::kSignal && !term.has_gain() ? term.variance / summed_amplitudes(process.kernel) : 0;
}

}  // namespace

double Hyperparameter::get(const Hyperparameters& values) const {
  const KernelTerm& own = values.gp.terms[term];
  switch (kind) {
    case Kind::kLengthscale:
      return own.lengthscales[axis];
    case Kind::kSignal:
      return own.signal_std.value_or(typical);
    case Kind::kAlpha:
      return own.alpha.value_or(typical);
    case Kind::kPeriod:
      return own.periods[axis];
    default:
      return values.noise_std;
  }
}

void Hyperparameter::set(Hyperparameters& values, double value) const {
  KernelTerm& own = values.gp.terms[term];
  switch (kind) {
    case Kind::kLengthscale:
      own.lengthscales[axis] = value;
      break;
    case Kind::kSignal:
      own.signal_std = value;
      break;
    case Kind::kAlpha:
      own.alpha = value;
      break;
    case Kind::kPeriod:
      own.periods[axis] = value;
      break;
    default:
      values.noise_std = value;
  }
}

LikelihoodSlopes likelihood_slopes(const Process& process, std::span<const Hyperparameter> parameters,
                                   bool wants_pulls) {
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  const int size = process.data.rows();
  const auto count = static_cast<int>(parameters.size());
  Matrix solved = process.innovations;
  numeric::solve_lower_transposed(process.factor, solved);
  // A derivative is the sum of these times dK, over the lower triangle.
  Matrix weights = numeric::inverse_from_factor(process.factor);
  for (int column = 0; column < size; ++column) {
    algebra.add_scaled(-solved(column, 0), &solved(column, 0), size - column, &weights(column, column));
    weights(column, column) /= 2;
  }

  LikelihoodSlopes found{std::vector<double>(count), Matrix(wants_pulls ? size : 0, count)};
  Matrix strip(size, 1);
  const auto add_strip = [&](int index, int column, int length) {
    found.gradient[index] += algebra.dot(&weights(column, column), strip.data(), length);
    if (!wants_pulls) return;
    double* pull = &found.pulls(column, index);
    pull[0] += algebra.dot(strip.data(), &solved(column, 0), length);
    algebra.add_scaled(solved(column, 0), strip.data() + 1, length - 1, pull + 1);
  };
  for (int term = 0; term < std::ssize(process.kernel.terms); ++term) {
    TermSlopes slopes(process.kernel.terms[term], process.data.points);
    for (int column = 0; column < size; ++column) {
      slopes.move_to(column);
      for (int index = 0; index < count; ++index) {
        if (!parameters[index].belongs_to(term)) continue;
        slopes.write(parameters[index], strip.data());
        add_strip(index, column, size - column);
      }
    }
  }
  for (int index = 0; index < count; ++index) {
    const double share = noise_share(process, parameters[index]);
    for (int row = 0; share > 0 && row < size; ++row) {
      strip(0, 0) = 2 * share * process.noise_variance / process.data.repeats_of(row);
      add_strip(index, row, 1);
    }
  }
  return found;
}

double negative_log_likelihood(const Hyperparameters& values, const Observations& data,
                               std::span<const Hyperparameter> parameters, std::span<double> gradient) {
  const Process process = Process::condition(Kernel::from(values.gp), values.noise_std, data);
  if (!gradient.empty()) std::ranges::copy(likelihood_slopes(process, parameters).gradient, gradient.begin());
  return process.negative_log_likelihood();
}

}  // namespace dsml::engine
