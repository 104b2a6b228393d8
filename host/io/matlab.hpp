// MATLAB's files, through matio. That lies in a module of its own, since it brings HDF5 and much else along.
#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "dsml/error.hpp"

namespace dsml::io {

using NamedColumns = std::map<std::string, std::vector<double>>;

/// By its first bytes.
bool is_matlab_file(const std::filesystem::path& path);

/// Every real vector, under a name such as `t`, `log.x`, `log.signals(2).values` or `m(:,3)`. Throws InputError.
NamedColumns read_matlab(const std::filesystem::path& path);

}  // namespace dsml::io

/// The module's one symbol. It leaves `failure` empty if all is well.
extern "C" DSML_EXPORT void dsml_read_matlab(const char* path, dsml::io::NamedColumns* columns, std::string* failure);
