// Finds a GPU and only then loads the CUDA module, so that dsml starts without driver or libraries.
#pragma once

#include <memory>

#include "dsml/options.hpp"
#include "host/backend/cuda/device.hpp"

namespace dsml::backend {

/// Throws Error with the cause if there is no usable device.
std::shared_ptr<Device> open_cuda_device(const Options& options);

/// The same without asking the driver first.
std::shared_ptr<Device> open_cuda_module(int index, void* stream);

}  // namespace dsml::backend
