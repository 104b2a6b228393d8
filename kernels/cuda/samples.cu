#include "launchers.hpp"
#include "sample_launch.cuh"

namespace dsml::kernels {

int launch_plain_samples(const void* launch, const void* arguments, int device, void* stream) {
  return launch_samples<NoCalls>(launch, arguments, device, stream);
}

}  // namespace dsml::kernels
