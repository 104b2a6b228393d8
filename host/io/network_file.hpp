// The layers of a network, from the problem file or from a JSON file with the same keys.
#pragma once

#include "dsml/problem.hpp"

namespace dsml::io {

class TomlValue;

std::vector<Layer> read_layers(const TomlValue& list);

/// `where` is the place that names the file.
std::vector<Layer> load_layers(const std::filesystem::path& path, const std::string& where);

}  // namespace dsml::io
