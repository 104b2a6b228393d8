#include "host/io/text.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <fstream>
#include <optional>
#include <system_error>

#include "dsml/error.hpp"

namespace dsml::io {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kUtf8Mark = "\xEF\xBB\xBF";

std::string last_error() { return std::generic_category().message(errno); }

std::optional<std::string> to_utf8(std::string& bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return std::nullopt;
  std::string converted(3 * bytes.size(), '\0');
  char* from = bytes.data();
  char* to = converted.data();
  std::size_t from_left = bytes.size();
  std::size_t to_left = converted.size();
  iconv(converter, &from, &from_left, &to, &to_left);
  iconv_close(converter);
  if (from_left != 0) return std::nullopt;
  converted.resize(converted.size() - to_left);
  return converted;
}

/// By the byte-order mark, or by where the zero bytes of mostly ASCII text fall.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF")) return "UTF-16BE";
  const std::string_view head = bytes.substr(0, 4096);
  std::array<std::size_t, 2> zeros{};
  for (std::size_t index = 0; index < head.size(); ++index) zeros[index % 2] += head[index] == '\0' ? 1 : 0;
  if (4 * zeros[1] > head.size() && 8 * zeros[0] < zeros[1]) return "UTF-16LE";
  if (4 * zeros[0] > head.size() && 8 * zeros[1] < zeros[0]) return "UTF-16BE";
  return nullptr;
}

void unify_line_ends(std::string& text) {
  std::size_t kept = 0;
  for (std::size_t index = 0; index < text.size(); ++index) {
    if (text[index] != '\r') {
      text[kept++] = text[index];
      continue;
    }
    // \r\r\n is what a Windows program makes of a \r\n written in text mode.
    if (text.compare(index, 3, "\r\r\n") == 0) ++index;
    if (text.compare(index, 2, "\r\n") == 0) ++index;
    text[kept++] = '\n';
  }
  text.resize(kept);
}

}  // namespace

Text decode_text(std::string bytes, const std::string& name) {
  if (bytes.starts_with("PK\x03\x04") || bytes.starts_with("\xD0\xCF\x11\xE0") || bytes.starts_with("\x1F\x8B")) {
    throw InputError(name, "this is a workbook or an archive, not text", "save or unpack it as CSV or plain text");
  }
  Text text;
  if (const char* encoding = wide_encoding(bytes)) {
    std::optional<std::string> converted = to_utf8(bytes, encoding);
    if (!converted) {
      throw InputError(name, fmt::format("the file starts as {} but is damaged", encoding), "save it again as UTF-8");
    }
    text.utf8 = std::move(*converted);
  } else if (std::ranges::all_of(bytes, [](unsigned char c) { return c < 0x80; }) || to_utf8(bytes, "UTF-8")) {
    text.utf8 = std::move(bytes);
  } else {
    if (bytes.starts_with(kUtf8Mark)) bytes.erase(0, kUtf8Mark.size());
    std::optional<std::string> converted = to_utf8(bytes, "WINDOWS-1252");
    if (!converted) converted = to_utf8(bytes, "ISO-8859-1");
    if (!converted) throw InputError(name, "the file's encoding is not known", "save it as UTF-8");
    text = {std::move(*converted), true};
  }
  while (text.utf8.starts_with(kUtf8Mark)) text.utf8.erase(0, kUtf8Mark.size());
  // Old loggers end with Ctrl-Z, and a card pulled early leaves zeros.
  text.utf8.erase(text.utf8.find_last_not_of("\x1A\0"sv) + 1);
  if (text.utf8.find('\0') != std::string::npos) {
    throw InputError(name, "the file is binary, not text", "export it as CSV or plain text");
  }
  unify_line_ends(text.utf8);
  return text;
}

Text read_text(const std::filesystem::path& path, std::uintmax_t max_bytes, const std::string& where) {
  const auto too_large = [&] {
    return InputError(where, fmt::format("'{}' is larger than the limit of {} MB", path.string(), max_bytes >> 20U),
                      "check that it is the right file, or cut it down");
  };
  std::error_code failure;
  if (std::filesystem::is_directory(path, failure)) {
    throw InputError(where, fmt::format("'{}' is a folder", path.string()), "name a file in it");
  }
  if (const std::uintmax_t size = std::filesystem::file_size(path, failure); !failure && size > max_bytes) {
    throw too_large();
  }
  std::ifstream stream(path, std::ios::binary);
  if (!stream) {
    throw InputError(where, fmt::format("cannot open '{}': {}", path.string(), last_error()),
                     "check the path; paths inside a problem file are relative to that file");
  }
  std::string bytes;
  std::string chunk(1U << 16U, '\0');
  while (stream.read(chunk.data(), std::ssize(chunk)) || stream.gcount() > 0) {
    bytes.append(chunk, 0, stream.gcount());
    if (bytes.size() > max_bytes) throw too_large();
  }
  if (stream.bad()) throw Error(fmt::format("cannot read '{}': {}", path.string(), last_error()));
  return decode_text(std::move(bytes), path.string());
}

std::string toml_string(const std::string& text) {
  std::string quoted = "\"";
  for (const char letter : text) {
    if (letter == '"' || letter == '\\') quoted += '\\';
    const auto code = static_cast<unsigned char>(letter);
    quoted += code < ' ' || code == 0x7F ? fmt::format("\\u{:04X}", code) : std::string(1, letter);
  }
  return quoted + '"';
}

std::string_view trim(std::string_view text) {
  constexpr std::array kSpaces = {" "sv, "\t"sv, "\n"sv, "\xC2\xA0"sv, "\xE2\x80\xAF"sv, "\xE2\x80\x8B"sv, kUtf8Mark};
  const auto is_plain = [](unsigned char c) { return c > ' ' && c < 0x80; };
  for (std::size_t before = 0;
       !text.empty() && before != text.size() && !(is_plain(text.front()) && is_plain(text.back()));) {
    before = text.size();
    for (const std::string_view space : kSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

}  // namespace dsml::io
