// The search's state as a file, tied to the problem, the data and the options that it came from.
#pragma once

#include <nlohmann/json_fwd.hpp>

#include "host/logs/dataset.hpp"
#include "host/search/design_space.hpp"
#include "host/search/state.hpp"

namespace dsml::engine {

/// The file Options::checkpoint. All must outlive it.
struct Checkpoint {
  const Plant& plant;
  const Dataset& dataset;
  const DesignSpace& space;
  const Options& options;
  std::string kernels;  ///< as in Estimate
  std::string fingerprint = find_fingerprint();

  void save(const SearchState& state) const;
  /// Throws InputError if the file is damaged or belongs to another search. Where what it says of its designs may not
  /// hold, as under other kernels, only the best of them is kept.
  [[nodiscard]] SearchState load(const Plan& plan) const;

 private:
  [[nodiscard]] std::string find_fingerprint() const;
  // In released_checkpoint.cpp.
  [[nodiscard]] std::string released_fingerprint() const;
  /// Rewrites the state that versions 0.1 and 0.2 stored. False if its estimates cannot be relied on.
  bool upgrade(nlohmann::json& stored) const;
};

}  // namespace dsml::engine
