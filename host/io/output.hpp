// The one guard that every file goes through on its way out, so that nothing of the user's is lost.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "dsml/problem.hpp"

namespace dsml::io {

using Paths = std::vector<std::filesystem::path>;

/// The problem's own file, and all that it names.
Paths files_of(const Problem& problem);
bool is_among(const std::filesystem::path& path, const Paths& files);
/// Such as locations-2.csv for locations.csv.
std::filesystem::path numbered(const std::filesystem::path& path, int number);
/// The first of `path` and its numbered forms that is none of the `inputs`.
std::filesystem::path beside(const std::filesystem::path& path, const Paths& inputs);

struct Guard {
  /// An earlier file with this near its start is dsml's own, and is replaced. Any other that differs is first copied to
  /// a name such as notes-old-1.txt.
  std::string mark{};
  Paths inputs{};           ///< writing one of these is an InputError
  const char* ending = "";  ///< of such a copy's name
};

/// Readers see either the old file or the whole new one, even after a crash. Gives `path`, and then any copy. Throws
/// Error.
Paths write_file(const std::filesystem::path& path, std::string_view content, const Guard& guard = {});

/// With its parents. Throws Error.
void make_folder(const std::filesystem::path& path);

}  // namespace dsml::io
