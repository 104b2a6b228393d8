#include "host/expr/names.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>
#include <numeric>

namespace dsml::expr {
namespace {

constexpr std::size_t kLongestQuote = 100;
constexpr std::size_t kLongestList = 16;

std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const unsigned char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t column = 1; column <= b.size(); ++column) {
      const bool same = std::tolower(letter) == std::tolower(static_cast<unsigned char>(b[column - 1]));
      const std::size_t best = std::min({row[column] + 1, row[column - 1] + 1, diagonal + (same ? 0 : 1)});
      diagonal = row[column];
      row[column] = best;
    }
  }
  return row.back();
}

}  // namespace

bool is_identifier(std::string_view name) {
  const auto is_letter = [](unsigned char c) { return std::isalnum(c) != 0 || c == '_' || c >= 0x80; };
  return !name.empty() && std::isdigit(static_cast<unsigned char>(name[0])) == 0 &&
         std::ranges::all_of(name, is_letter);
}

bool mentions(std::string_view text, std::string_view name) {
  const auto is_in_word = [&](std::size_t place) {
    return place < text.size() && is_identifier("_" + std::string(1, text[place]));
  };
  for (std::size_t place = text.find(name); place != std::string_view::npos; place = text.find(name, place + 1)) {
    if (!is_in_word(place - 1) && !is_in_word(place + name.size())) return true;
  }
  return false;
}

std::string suggest(std::string_view name, const std::vector<std::string>& known) {
  if (known.empty()) return "remove it; nothing of this kind is defined";
  name = name.substr(0, kLongestQuote);
  // Two letters apart, short names such as ln and sin have nothing to do with each other.
  const std::size_t reach = name.size() <= 3 ? 1 : std::max<std::size_t>(2, name.size() / 3);
  const auto distance = [&](const std::string& other) {
    // An abbreviation is as good a hint as a slip of one letter.
    const bool abbreviates =
        name.size() >= 3 && other.size() >= 3 && (other.starts_with(name) || name.starts_with(other));
    if (other.size() <= kLongestQuote && std::ranges::is_permutation(name, other)) return std::size_t{1};
    return std::min(edit_distance(name, std::string_view(other).substr(0, kLongestQuote)),
                    abbreviates ? reach : kLongestQuote);
  };
  const std::string& nearest = *std::ranges::min_element(known, {}, distance);
  if (distance(nearest) <= reach && distance(nearest) < std::max(name.size(), nearest.size())) {
    return fmt::format("did you mean {}?", quote(nearest));
  }
  return list_choices(known);
}

std::string list_choices(const std::vector<std::string>& known) {
  std::vector<std::string> shown;
  for (std::size_t index = 0; index < std::min(known.size(), kLongestList); ++index) {
    shown.push_back(quote(known[index]));
  }
  return fmt::format("use one of {}{}", fmt::join(shown, ", "), known.size() > shown.size() ? ", ..." : "");
}

std::string quote(std::string_view text) {
  std::size_t length = std::min(text.size(), kLongestQuote);
  // Do not cut inside a UTF-8 sequence.
  while (length > 0 && length < text.size() && (static_cast<unsigned char>(text[length]) & 0xC0U) == 0x80U) --length;
  std::string shown(text.substr(0, length));
  std::ranges::replace_if(shown, [](unsigned char c) { return c < 0x20 || c == 0x7F; }, ' ');
  return "'" + shown + (length < text.size() ? "...'" : "'");
}

}  // namespace dsml::expr
