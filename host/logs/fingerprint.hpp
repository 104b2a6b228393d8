// Hashes of all that a problem says and that its files hold, and not of comments, layout or paths.
#pragma once

#include "host/logs/dataset.hpp"

namespace dsml::engine {

/// It finds the members of Problem by itself, so no key can be missed. One that has its default does not count, so a
/// new key at the end of a struct leaves stored fingerprints as they are.
std::uint64_t fingerprint(Problem problem);
/// With the contents of its tables and networks.
std::uint64_t fingerprint(const Plant& plant);
std::uint64_t fingerprint(const Dataset& dataset);

}  // namespace dsml::engine
