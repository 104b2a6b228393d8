#include "host/io/row_kinds.hpp"

#include <algorithm>
#include <array>

#include "host/io/cell.hpp"
#include "host/io/text.hpp"

namespace dsml::io {
namespace {

bool is_letter(char letter) { return std::isalpha(static_cast<unsigned char>(letter)) != 0; }

bool is_listed(std::string_view word, std::string_view list) {
  return list.find(" " + std::string(word) + " ") != std::string_view::npos;
}

bool is_known_unit(std::string_view word) {
  constexpr std::string_view kSymbols = " m s g a k c f v w j n nm h l pa hz bar mol ohm rad t wh ah va ";
  constexpr std::string_view kWords =
      " sec second minute min hr hour day deg degree degc degf celsius kelvin radian volt amp ampere watt newton meter "
      "metre gram litre liter rpm rps rev psi atm pct percent ppm db in inch ft lb lbf mph kph count tick unit pu ";
  const std::string_view singular = word.ends_with('s') ? word.substr(0, word.size() - 1) : word;
  const bool has_prefix = std::string_view("numcdhkg").find(word[0]) != std::string_view::npos;
  return is_listed(word, kSymbols) || is_listed(word, kWords) || is_listed(singular, kWords) ||
         (has_prefix && is_listed(word.substr(1), kSymbols));
}

/// A spreadsheet's error, an infinity, or a number with words around it.
bool is_failed_number(std::string_view cell) {
  const std::size_t last = cell.find_last_of(" ~<>=");
  return cell.starts_with('#') || lower_case(cell).ends_with("inf") ||
         (last != std::string_view::npos && is_number(cell.substr(last + 1)) &&
          cell.find_first_of(".,~<>=") != std::string_view::npos);
}

}  // namespace

bool is_number(std::string_view cell) { return parse_number(cell, '.') || parse_number(cell, ','); }

bool holds_number(const Record& record) { return std::ranges::any_of(record.cells, is_number); }

bool is_word(std::string_view cell) {
  const std::size_t first = cell.find_first_not_of("+-.,");
  return !is_missing(cell) && (first == std::string_view::npos || cell.starts_with("1/s") || cell.starts_with("1/m") ||
                               (std::isdigit(static_cast<unsigned char>(cell[first])) == 0 && !is_number(cell)));
}

std::size_t filled_width(const Record& record) {
  std::size_t width = record.cells.size();
  while (width > 0 && record.cells[width - 1].empty()) --width;
  return width;
}

bool is_unit(std::string_view cell) {
  if (!is_word(cell) || is_failed_number(cell)) return false;
  if (cell.starts_with('[') || cell.starts_with('(')) return true;
  if (std::ranges::none_of(cell, is_letter)) {
    return is_listed(cell, " % ° µ Ω ℃ ") || cell.find_first_not_of("-=_") == std::string_view::npos;
  }
  const std::string lower = lower_case(cell);
  for (auto first = lower.begin(); (first = std::find_if(first, lower.end(), is_letter)) != lower.end();) {
    const auto end = std::find_if_not(first, lower.end(), is_letter);
    if (!is_known_unit({first, end})) return false;
    first = end;
  }
  return true;
}

bool are_units(std::span<const std::string_view> cells) {
  const auto words = std::ranges::count_if(cells, is_word);
  return words + std::ranges::count_if(cells, is_missing) == std::ssize(cells) &&
         std::ranges::none_of(cells, is_failed_number) && (words > 1 || std::ranges::any_of(cells, is_unit));
}

bool is_summary(const Record& record) {
  constexpr std::array kLabels = {"total", "totals", "grand total", "sum", "mean", "average"};
  if (record.cells[0].empty() || record.cells[0].size() > 12 || !is_letter(record.cells[0][0])) return false;
  std::string label = lower_case(record.cells[0]);
  if (label.ends_with(':')) label.pop_back();
  return std::ranges::find(kLabels, label) != kLabels.end();
}

bool is_remark(const Record& record, std::size_t width) {
  return width > 1 && filled_width(record) == 1 && is_word(record.cells[0]) && !is_failed_number(record.cells[0]);
}

bool is_put_aside(const Record& record, std::size_t width) {
  return record.cells.size() >= width &&
         2 * static_cast<std::size_t>(std::ranges::count_if(record.cells, is_number)) > width;
}

}  // namespace dsml::io
