// Fits rival models to the logs, and keeps those that clearly beat the model as written.
//
// All are scored alike: by the filter, under the model's most likely kernels, with Laplace's method charging for each
// parameter. A few steps at fixed noises weed most of them out.
#pragma once

#include "host/inference/posterior.hpp"

namespace dsml::engine {

struct Rival {
  Doubt doubt;
  std::map<std::string, std::string> aliases;  ///< as in Change
  Dataset logs;                                ///< as it reads them
};

/// The leading one first. `notes` gets why none could be fitted, if so.
std::vector<Rival> find_rivals(const Plant& plant, const Posterior& posterior, const Options& options,
                               std::vector<std::string>& notes);

}  // namespace dsml::engine
