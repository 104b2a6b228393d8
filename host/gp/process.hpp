// One Gaussian process, conditioned on the earlier data.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "host/gp/kernel.hpp"
#include "host/gp/observations.hpp"

namespace dsml::engine {

/// The least noise, as a share of the prior standard deviation. Below it, rounding in the
/// posterior variance is as large as the noise.
inline constexpr double kNoiseFloor = 1e-6;

/// The sum of the terms' variances. One with a gain has other units, so it counts only if there is no other.
double summed_amplitudes(const Kernel& kernel);

/// The root of the mean prior variance over `points`, or one lengthscale out if there are none.
double prior_scale(const Kernel& kernel, const Matrix& points);

/// The floor on the noise of measurements at `points`.
double least_noise_variance(const Kernel& kernel, const Matrix& points);

struct Marginals {
  std::vector<double> mean;
  std::vector<double> variance;  ///< of g, without noise
};

struct Process;

/// One for each GP.
using Processes = std::vector<std::shared_ptr<const Process>>;

/// What logs say of all GPs and of the parameters together, under one kernel for each GP.
struct JointBelief {
  Processes sites;             ///< each has g at its sites as its data, which samples draw
  std::vector<double> normal;  ///< as kernels::Case::world
};

struct Process {
  Kernel kernel{};
  double noise_variance = 0;
  double least_variance = 0;  ///< the floor on any noise variance
  Observations data{};
  Matrix factor{};       ///< L, the Cholesky factor of the covariance of the targets
  Matrix innovations{};  ///< L^-1 targets
  /// Where a filter has read the logs, samples are drawn from this, and the rest is only its part about one GP.
  std::shared_ptr<const JointBelief> joint{};
  /// So many of its last rows are no data: each sample draws them first, which freezes its g whatever the design.
  int drawn_rows = 0;

  /// Raises the noise to the floor, and further if the data cannot be factored. `gram` saves work for a caller that
  /// has a quicker way to Kernel::among for the data's points.
  static Process condition(Kernel kernel, double noise_std, Observations data,
                           const std::function<Matrix()>& gram = {});

  /// This process after observing `points` too, each with its noise variance, at their mean.
  [[nodiscard]] Process observing(const Matrix& points, std::span<const double> noise_variances) const;
  [[nodiscard]] Process observing(const Matrix& points, double variance) const {
    return observing(points, std::vector<double>(points.rows(), variance));
  }

  /// The lower triangle of the posterior covariance of g among `points`.
  [[nodiscard]] Matrix covariance(const Matrix& points) const;
  /// L^-1 k(data, points): a column for each point.
  [[nodiscard]] Matrix whiten(const Matrix& points) const;
  [[nodiscard]] Marginals predict(const Matrix& points) const;
  /// Without the variances, which cost far more.
  [[nodiscard]] std::vector<double> means(const Matrix& points) const;
  [[nodiscard]] double negative_log_likelihood() const;
};

/// A process's posterior mean. The process must outlive it.
class MeanFunction {
 public:
  explicit MeanFunction(const Process& process);

  [[nodiscard]] double operator()(std::span<const double> point) const;
  /// Along each feature.
  [[nodiscard]] std::vector<double> slopes(std::span<const double> point) const;

 private:
  const Process& process_;
  Matrix weights_;
};

}  // namespace dsml::engine
