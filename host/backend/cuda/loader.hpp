// Finds a GPU and only then loads the CUDA module, so that dsml starts without driver or libraries.
#pragma once

#include <memory>

#include "dsml/options.hpp"
#include "host/backend/cuda/device.hpp"

namespace dsml::backend {

/// The machine has no NVIDIA GPU for this process, which is no fault.
class NoGpu : public Error {
 public:
  using Error::Error;
};

/// Throws NoGpu, or else Error with the cause if there is one that cannot be used. When the device goes, the
/// calling thread gets back the CUDA context that it had, or none.
std::shared_ptr<Device> open_cuda_device(const Options& options);

/// The same without asking the driver first.
std::unique_ptr<Device> open_cuda_module(int index, void* stream, bool has_watchdog = false);

}  // namespace dsml::backend
