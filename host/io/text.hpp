// Files as text: the one place that reads and decodes them.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

namespace dsml::io {

struct Text {
  std::string utf8;                ///< without a byte-order mark, with \n for every line end
  bool guessed_code_page = false;  ///< it was not Unicode and was read as Windows-1252
  int first_line = 1;              ///< less if a header has been put above the file's own lines
};

/// `where` is the place that names the file, for the message if it is missing or too large.
Text read_text(const std::filesystem::path& path, std::uintmax_t max_bytes, const std::string& where);

Text decode_text(std::string bytes, const std::string& name);

/// Drops ASCII white space and no-break spaces at both ends.
std::string_view trim(std::string_view text);

std::string lower_case(std::string_view text);

/// In double quotes, with TOML's escapes.
std::string toml_string(const std::string& text);

}  // namespace dsml::io
