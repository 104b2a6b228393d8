// What g may be at some points, over all plausible kernels.
#pragma once

#include "host/inference/plausible/kernel_stream.hpp"

namespace dsml::engine {

/// The central 95%.
struct Band {
  std::vector<double> lower;
  std::vector<double> upper;
};

class BandFinder {
 public:
  /// With no `kernels`, the band is that of the `fixed` processes.
  BandFinder(const PlausibleKernels* kernels, const Processes& fixed, int draws, numeric::Threads threads);

  [[nodiscard]] Band at(int gp, const Matrix& points) const;

 private:
  std::vector<Processes> by_gp_;
  numeric::Threads threads_;
};

}  // namespace dsml::engine
