// The meaning of one cell of a table: a number, a time stamp, or nothing.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace dsml::io {

/// Empty, or a marker such as NA or NaN.
bool is_missing(std::string_view cell);

/// A finite number with the given decimal mark. The other mark, a space or an apostrophe may group
/// thousands. True is 1, and false is 0.
std::optional<double> parse_number(std::string_view cell, char decimal_mark);

/// In seconds, of "0.1 sec", "20 ms" or "0 days 00:00:01.5".
std::optional<double> parse_duration(std::string_view cell);

enum class DateOrder : std::uint8_t { kDayFirst, kMonthFirst };

struct ClockTime {
  std::int64_t seconds;  ///< apart from the fraction, which a double would round away
  double fraction;
  bool has_date;
};

/// A time of day, with or without a date before it and a zone after it.
std::optional<ClockTime> parse_clock(std::string_view cell, DateOrder order);

}  // namespace dsml::io
