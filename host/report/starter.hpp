// The commented problem files that `dsml init` writes.
#pragma once

#include <filesystem>
#include <string>

namespace dsml::report {

std::string plain_starter();

/// Guesses states, inputs and time from a table. The file will lie in `directory`.
std::string starter_for_table(const std::filesystem::path& table, const std::filesystem::path& directory);

}  // namespace dsml::report
