// `selftest` with any source of devices, so that it can itself be tested.
#pragma once

#include "dsml/dsml.hpp"
#include "host/studies/device_choice.hpp"

namespace dsml::engine {

SelfTest run_selftest(const std::vector<std::pair<std::string, Problem>>& problems, const Options& options,
                      const backend::DeviceOpener& open);

}  // namespace dsml::engine
