// The search's state as a file, tied to the problem and options that it came from.
#pragma once

#include <filesystem>

#include "host/search/fingerprint.hpp"
#include "host/search/state.hpp"

namespace dsml::engine {

struct CheckpointKey {
  std::string fingerprint;
  std::string kernels;  ///< as in Estimate
};

void save_checkpoint(const std::filesystem::path& path, const CheckpointKey& key, const SearchState& state,
                     const Menu& menu);

/// Throws InputError if the file is damaged or its fingerprint is another. Of a search under other kernels,
/// or one whose low-rank certificate had no bound on its error, only the best design is kept.
SearchState load_checkpoint(const std::filesystem::path& path, const CheckpointKey& key, const Plan& plan,
                            const Menu& menu);

}  // namespace dsml::engine
