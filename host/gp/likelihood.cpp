#include "host/gp/likelihood.hpp"

#include <algorithm>
#include <array>

#include "host/numeric/dense.hpp"
#include "host/numeric/simd.hpp"

namespace dsml::engine {
namespace {

using kernels::Family;
using Kind = Parameter::Kind;
using numeric::Matrix;

/// Derivatives of the likelihood with respect to the logarithms of one term's values.
struct TermGradient {
  double signal = 0;
  double alpha = 0;
  std::array<double, kernels::kMaxFeatures> lengthscales{};
  std::array<double, kernels::kMaxFeatures> periods{};
};

/// One column of the lower triangle: the covariances of a point with itself and the rows after it.
struct Strip {
  const double* weights;
  const double* values;
  const double* slopes;  ///< along the axis in hand
  const double* rows;    ///< their coordinates along it; rows[0] is the point's own
  int count;
};

double lengthscale_sum(const kernels::Term& term, int axis, const Strip& strip) {
  double sum = 0;
  for (int row = 0; row < strip.count; ++row) {
    sum -= strip.weights[row] * strip.slopes[row] *
           (term.family == Family::kLinear ? 2 * (strip.rows[0] - term.centre[axis]) : strip.rows[0] - strip.rows[row]);
  }
  return sum;
}

/// A term with periods is a plain one in the chords from a strip's point to its rows.
class Chords {
 public:
  Chords(const kernels::Term& term, const Matrix& points)
      : term_(term), points_(points), sines_(points.rows(), term.axes), cosines_(sines_), chords_(points) {
    for (int axis = 0; axis < term.axes; ++axis) {
      const std::span<const double> along = points.column(term.feature[axis]);
      for (int row = 0; row < points.rows(); ++row) {
        sines_(row, axis) = std::sin(term.frequency[axis] * (along[row] - along[0]));
        cosines_(row, axis) = std::cos(term.frequency[axis] * (along[row] - along[0]));
      }
    }
  }

  /// The points from `first` on, moved so that their plain distances from that one are the chords.
  const Matrix& around(int first) {
    for (int axis = 0; axis < term_.axes; ++axis) {
      const double frequency = term_.frequency[axis];
      for (int row = first; frequency != 0 && row < points_.rows(); ++row) {
        chords_(row, term_.feature[axis]) =
            ((sines_(row, axis) * cosines_(first, axis)) - (cosines_(row, axis) * sines_(first, axis))) / frequency;
      }
    }
    return chords_;
  }

  [[nodiscard]] double period_sum(int axis, int first, const Strip& strip) const {
    const std::span<const double> along = points_.column(term_.feature[axis]);
    double sum = 0;
    for (int index = 0, row = first; index < strip.count; ++index, ++row) {
      const double cosine = (cosines_(row, axis) * cosines_(first, axis)) + (sines_(row, axis) * sines_(first, axis));
      sum += strip.weights[index] * strip.slopes[index] * (((along[row] - along[first]) * cosine) - strip.rows[index]);
    }
    return sum;
  }

 private:
  const kernels::Term& term_;
  const Matrix& points_;
  Matrix sines_;
  Matrix cosines_;
  Matrix chords_;
};

double alpha_sum(const kernels::Term& term, const Strip& strip) {
  double sum = 0;
  for (int row = 0; row < strip.count; ++row) {
    if (strip.values[row] == 0) continue;
    const double log_base = -std::log(strip.values[row] / term.variance) / term.alpha;
    sum -= strip.weights[row] * strip.values[row] * term.alpha * (std::expm1(-log_base) + log_base);
  }
  return sum;
}

/// A term's gains go into the weights.
Matrix with_gains(Matrix weights, std::span<const double> gains) {
  for (int column = 0; column < weights.columns(); ++column) {
    for (int row = column; row < weights.rows(); ++row) weights(row, column) *= gains[row] * gains[column];
  }
  return weights;
}

TermGradient differentiate(const kernels::Term& term, const Matrix& given, const Matrix& weights) {
  kernels::Term plain = term;
  plain.times = -1;
  if (term.has_gain()) return differentiate(plain, given, with_gains(weights, given.column(term.times)));
  plain.has_periods = false;
  std::optional<Chords> chords;
  if (term.has_periods) chords.emplace(term, given);

  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  const int size = given.rows();
  Matrix buffer(size, given.columns() + 1);
  TermGradient gradient;
  for (int column = 0; column < size; ++column) {
    const Matrix& points = chords ? chords->around(column) : given;
    Strip strip{&weights.column(column)[column], buffer.data(), nullptr, nullptr, size - column};
    algebra.covariances({&plain, 1, points.columns()}, points.row(column).data(), points.points().from(column),
                        strip.count, buffer.data(), size);
    gradient.signal += 2 * algebra.dot(strip.weights, strip.values, strip.count);
    if (term.family == Family::kRq) gradient.alpha += alpha_sum(term, strip);
    for (int axis = 0; axis < term.axes; ++axis) {
      strip.slopes = buffer.column(term.feature[axis] + 1).data();
      strip.rows = &points.column(term.feature[axis])[column];
      gradient.lengthscales[axis] += lengthscale_sum(term, axis, strip);
      if (chords && term.family == Family::kPeriodic) gradient.periods[axis] += chords->period_sum(axis, column, strip);
    }
  }
  return gradient;
}

/// The lower triangle W for which the derivative is the sum of W times dK over that triangle.
Matrix gradient_weights(const Process& process) {
  Matrix weights = numeric::inverse_from_factor(process.factor);
  Matrix solved = process.innovations;
  numeric::solve_lower_transposed(process.factor, solved);
  const numeric::SimdAlgebra algebra = numeric::simd_algebra();
  for (int column = 0; column < weights.rows(); ++column) {
    algebra.add_scaled(-solved(column, 0), &solved(column, 0), weights.rows() - column, &weights(column, column));
    weights(column, column) /= 2;
  }
  return weights;
}

}  // namespace

double Parameter::get(const Hyperparameters& values) const {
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

void Parameter::set(Hyperparameters& values, double value) const {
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

double negative_log_likelihood(const Hyperparameters& values, const Observations& data,
                               std::span<const Parameter> parameters, std::span<double> gradient) {
  const Process process = Process::condition(Kernel::from(values.gp), values.noise_std, data);
  if (gradient.empty()) return process.negative_log_likelihood();

  const Matrix weights = gradient_weights(process);
  std::vector<TermGradient> terms;
  terms.reserve(process.kernel.terms.size());
  const double signal_variance = summed_amplitudes(process.kernel);
  for (const kernels::Term& term : process.kernel.terms) {
    terms.push_back(differentiate(term, data.points, weights));
  }
  double noise = 0;
  for (int row = 0; row < data.rows(); ++row)
    noise += 2 * process.noise_variance * weights(row, row) / data.repeats_of(row);
  // On its floor, the noise follows the signal and not its own parameter.
  const bool on_floor = process.noise_variance > values.noise_std * values.noise_std;

  std::ranges::transform(parameters, gradient.begin(), [&](const Parameter& parameter) {
    const TermGradient& term = terms[parameter.term];
    const kernels::Term& own = process.kernel.terms[parameter.term];
    switch (parameter.kind) {
      case Kind::kLengthscale:
        return term.lengthscales[parameter.axis];
      case Kind::kSignal:
        return term.signal + (on_floor && !own.has_gain() ? noise * own.variance / signal_variance : 0);
      case Kind::kAlpha:
        return term.alpha;
      case Kind::kPeriod:
        return term.periods[parameter.axis];
      default:
        return on_floor ? 0 : noise;
    }
  });
  return process.negative_log_likelihood();
}

}  // namespace dsml::engine
