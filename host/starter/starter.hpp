// The commented problem files that `dsml init` writes.
#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <vector>

namespace dsml::report {

std::string plain_starter();

struct Starter {
  std::string text;
  std::vector<std::string> notes{};  ///< on what it leaves out, which its comments say too
};

/// Its paths are relative to `directory`. `check` throws InputError for a text that is not a valid problem.
Starter starter_for_table(const std::filesystem::path& table, const std::filesystem::path& directory,
                          const std::function<void(const std::string&)>& check);

}  // namespace dsml::report
