// Files as text: the one place that reads, decodes and writes them.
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
};

/// `where` is the place that names the file, for the message if it is missing or too large.
Text read_text(const std::filesystem::path& path, std::uintmax_t max_bytes, const std::string& where);

Text decode_text(std::string bytes, const std::string& name);

/// Readers see either the old file or the whole new one, even after a crash. Throws Error.
void write_atomically(const std::filesystem::path& path, std::string_view content);

/// The same, but a file that is there and differs first gets a name such as notes-old-1.txt and then `ending`. Gives
/// `path`, and then that.
std::vector<std::filesystem::path> write_keeping(const std::filesystem::path& path, std::string_view content,
                                                 const char* ending = "");

/// With its parents. Throws Error.
void make_folder(const std::filesystem::path& path);

/// Drops ASCII white space and no-break spaces at both ends.
std::string_view trim(std::string_view text);

std::string lower_case(std::string_view text);

/// In double quotes, with TOML's escapes.
std::string toml_string(const std::string& text);

}  // namespace dsml::io
