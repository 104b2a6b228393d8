// A mended problem as the user's own text, edited.
#pragma once

#include "dsml/problem.hpp"

namespace dsml::engine {

/// `mended` has the text that it was read from before any Change, and may have gained logs. The paths are for a file in
/// `directory`.
std::string suggested_text(const Problem& mended, const std::string& change, const std::filesystem::path& directory);

}  // namespace dsml::engine
