// What speaks against a result: rival models, and finer integration.
#pragma once

#include "host/search/state.hpp"
#include "host/studies/session.hpp"

namespace dsml::engine {

/// Without a design, so without probabilities.
std::vector<Doubt> doubt_model(const Plant& plant, const Posterior& posterior, const Options& options,
                               std::vector<std::string>& notes);
/// Only a certified design is tried on the rivals.
std::vector<Doubt> doubt_design(Session& session, const Outcome& outcome, const Options& options,
                                std::vector<std::string>& notes);

/// A doubt if finer steps would put the design on the other side of a target. `found` has its success and its safety.
std::optional<Doubt> doubt_integration(Session& session, const Design& design, std::array<double, 2> found,
                                       Dynamics dynamics = Dynamics::kModel);

}  // namespace dsml::engine
