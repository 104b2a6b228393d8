// Guesses what each column of a table is, for a starter.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace dsml::report {

struct Variable {
  std::string name;
  double low;
  double high;
  double middle;
};

struct Outline {
  std::vector<Variable> states{};
  std::vector<Variable> inputs{};
  std::string data{};    ///< the [data] table
  std::string timing{};  ///< its keys for time and runs
  bool can_fit = false;
  std::vector<std::string> notes{};  ///< on each column that is left out
};

/// The path in Outline::data is relative to `directory`. Throws InputError if no column can be a state.
Outline outline_of(const std::filesystem::path& table, const std::filesystem::path& directory);

}  // namespace dsml::report
