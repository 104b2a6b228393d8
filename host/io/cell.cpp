#include "host/io/cell.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <cmath>
#include <string>

#include "host/io/text.hpp"

namespace dsml::io {
namespace {

using namespace std::string_view_literals;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

std::optional<double> plain_number(std::string_view text) {
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc{} || end != text.data() + text.size() || !std::isfinite(value)) return std::nullopt;
  return value;
}

class Scanner {
 public:
  explicit Scanner(std::string_view text) : text_(text) {}

  bool accept(std::string_view token) {
    if (!text_.starts_with(token)) return false;
    text_.remove_prefix(token.size());
    return true;
  }

  bool accept_one_of(std::string_view letters) {
    return !text_.empty() && letters.find(text_[0]) != std::string_view::npos && accept(text_.substr(0, 1));
  }

  void skip(std::string_view letters) { text_.remove_prefix(std::min(text_.size(), text_.find_first_not_of(letters))); }

  std::string_view digits() {
    const std::string_view run = text_.substr(0, text_.find_first_not_of("0123456789"));
    text_.remove_prefix(run.size());
    return run;
  }

  /// -1 unless there are between one and four digits.
  int integer() {
    const std::string_view run = digits();
    int value = -1;
    if (run.size() <= 4) std::from_chars(run.data(), run.data() + run.size(), value);
    return value;
  }

  [[nodiscard]] std::string_view rest() const { return text_; }

 private:
  std::string_view text_;
};

/// Minutes east of UTC; 0 if no zone follows.
std::optional<int> zone_offset(Scanner& scanner) {
  if (scanner.accept("z") || scanner.accept("utc") || scanner.accept("gmt") || scanner.rest().empty()) return 0;
  const int sign = scanner.rest().starts_with('-') ? -1 : 1;
  if (!scanner.accept_one_of("+-")) return std::nullopt;
  const std::size_t before = scanner.rest().size();
  const int first = scanner.integer();
  const bool has_minutes = before - scanner.rest().size() > 2;
  const int minutes = scanner.accept(":") ? scanner.integer() : 0;
  if (first < 0 || minutes < 0) return std::nullopt;
  return sign * (has_minutes ? (first / 100 * 60) + (first % 100) : (first * 60) + minutes);
}

/// From an English name or its first three letters; 0 if there is none.
int month_by_name(Scanner& scanner) {
  constexpr std::array kMonths = {"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"};
  for (int month = 0; month < std::ssize(kMonths); ++month) {
    if (!scanner.accept(kMonths[month])) continue;
    scanner.skip("abcdefghijklmnopqrstuvwxyz");
    return month + 1;
  }
  return 0;
}

std::optional<std::int64_t> day_number(Scanner& scanner, DateOrder order) {
  const bool year_first = scanner.rest().find_first_not_of("0123456789") == 4;
  // Nobody writes month.day.year.
  bool month_first = order == DateOrder::kMonthFirst && scanner.rest().substr(0, 3).find('.') == std::string_view::npos;
  std::array<int, 3> parts{};
  for (int index = 0; index < 3; ++index) {
    if (index > 0) scanner.skip("-/., ");
    const int named = index < 2 ? month_by_name(scanner) : 0;
    if (named > 0) month_first = index == 0;
    parts[index] = named > 0 ? named : scanner.integer();
    if (parts[index] < 0) return std::nullopt;
  }
  if (!year_first) {
    if (month_first) std::swap(parts[0], parts[1]);
    std::swap(parts[0], parts[2]);
    if (parts[0] < 100) parts[0] += 2000;
  }
  if (parts[1] > 12 || parts[2] > 31) return std::nullopt;
  const std::chrono::year_month_day date{std::chrono::year(parts[0]), std::chrono::month(parts[1]),
                                         std::chrono::day(parts[2])};
  if (!date.ok()) return std::nullopt;
  return std::chrono::sys_days(date).time_since_epoch().count();
}

}  // namespace

bool is_missing(std::string_view cell) {
  constexpr std::array kMarkers = {""sv,    "na"sv,   "nan"sv,  "-nan"sv, "n/a"sv, "#n/a"sv, "<na>"sv,
                                   "nat"sv, "null"sv, "none"sv, "-"sv,    "--"sv,  "?"sv};
  if (cell.size() > 4 || (!cell.empty() && is_digit(cell.back()))) return false;
  return std::ranges::find(kMarkers, lower_case(cell)) != kMarkers.end();
}

std::optional<double> parse_number(std::string_view cell, char decimal_mark) {
  if (decimal_mark == '.') {
    if (const std::optional<double> value = plain_number(cell)) return value;
  }
  if (cell.size() == 4 && lower_case(cell) == "true") return 1;
  if (cell.size() == 5 && lower_case(cell) == "false") return 0;
  Scanner scanner(cell);
  std::string plain;
  if (scanner.accept("-") || scanner.accept("\xE2\x88\x92")) {
    plain = "-";
  } else {
    scanner.accept("+");
  }
  const std::string_view lead = scanner.digits();
  plain += lead;
  const bool may_group = !lead.empty() && lead.size() <= 3 && lead[0] != '0';
  while (may_group && (scanner.accept_one_of(decimal_mark == '.' ? ", '" : ". '") || scanner.accept("\xC2\xA0") ||
                       scanner.accept("\xE2\x80\xAF") || scanner.accept("\xE2\x80\x99"))) {
    const std::string_view group = scanner.digits();
    if (group.size() != 3) return std::nullopt;
    plain += group;
  }
  if (scanner.accept({&decimal_mark, 1})) {
    plain += '.';
    plain += scanner.digits();
  }
  // Fortran writes the exponent of a double with D.
  if (scanner.accept_one_of("eEdD")) return plain_number(plain + 'e' + std::string(scanner.rest()));
  return scanner.rest().empty() ? plain_number(plain) : std::nullopt;
}

std::optional<double> parse_duration(std::string_view cell) {
  constexpr std::array<std::pair<std::string_view, double>, 7> kUnits = {{{" ns ", 1e-9},
                                                                          {" us µs μs ", 1e-6},
                                                                          {" ms msec ", 1e-3},
                                                                          {" s sec secs second seconds ", 1},
                                                                          {" min mins minute minutes ", 60},
                                                                          {" h hr hrs hour hours ", 3600},
                                                                          {" d day days ", 86400}}};
  const std::size_t end = std::min(cell.size(), cell.find_first_not_of("0123456789.,+-eE"));
  std::optional<double> count = parse_number(cell.substr(0, end), cell.find(',') < end ? ',' : '.');
  const std::string_view rest = trim(cell.substr(end));
  const std::string_view unit = rest.substr(0, rest.find(' '));
  const auto* known = std::ranges::find_if(kUnits, [&](const auto& entry) {
    return entry.first.find(" " + lower_case(unit) + " ") != std::string_view::npos;
  });
  if (!count || known == kUnits.end() || !std::isfinite(*count * known->second)) return std::nullopt;
  if (unit.size() == rest.size()) return *count * known->second;
  const std::optional<ClockTime> more = parse_clock(trim(rest.substr(unit.size())), DateOrder::kDayFirst);
  if (!more || more->has_date) return std::nullopt;
  return (*count * known->second) + static_cast<double>(more->seconds) + more->fraction;
}

std::optional<ClockTime> parse_clock(std::string_view cell, DateOrder order) {
  const std::string lower = lower_case(cell);
  Scanner scanner(lower);
  const std::size_t first_mark = lower.find_first_not_of("0123456789");
  if (first_mark == std::string::npos) return std::nullopt;
  ClockTime time{0, 0, lower[first_mark] != ':'};
  if (time.has_date) {
    const std::optional<std::int64_t> day = day_number(scanner, order);
    if (!day) return std::nullopt;
    time.seconds = *day * 86400;
    if (scanner.rest().empty()) return time;
    scanner.skip("t _,");
  }
  int hours = scanner.integer();
  const int minutes = scanner.accept(":") ? scanner.integer() : -1;
  const bool has_seconds = scanner.accept(":");
  const int seconds = has_seconds ? scanner.integer() : 0;
  if (hours < 0 || minutes < 0 || minutes > 59 || seconds < 0 || seconds > 60) return std::nullopt;
  const bool has_fraction = scanner.accept_one_of(".,");
  if (has_fraction) time.fraction = plain_number("0." + std::string(scanner.digits())).value_or(0);
  // Without a date, 12:34.5 is minutes and seconds, and 12:34 is hours and minutes, as in a spreadsheet.
  if (!time.has_date && !has_seconds && has_fraction) {
    time.seconds = (hours * 60) + minutes;
    return scanner.rest().empty() ? std::optional(time) : std::nullopt;
  }
  scanner.skip(" \xE2\x80\xAF");
  if (scanner.accept("am")) hours %= 12;
  if (scanner.accept("pm")) hours = (hours % 12) + 12;
  scanner.accept(" ");
  const std::optional<int> zone = zone_offset(scanner);
  if (!zone || !scanner.rest().empty()) return std::nullopt;
  time.seconds += (((hours * 60) + minutes - *zone) * 60) + seconds;
  return time;
}

}  // namespace dsml::io
