// Tells a table's rows of data from its units, totals and remarks.
#pragma once

#include <span>

#include "host/io/records.hpp"

namespace dsml::io {

/// True if some cell is a number under either decimal mark.
bool holds_number(const Record& record);
bool is_number(std::string_view cell);
/// Neither empty nor starting as a number or a time stamp does.
bool is_word(std::string_view cell);

/// Up to the last cell that is not empty.
std::size_t filled_width(const Record& record);

/// Such as "m/s", "[deg C]" or a rule of dashes.
bool is_unit(std::string_view cell);

/// Whether the `cells` in the needed columns of a row under the header are units, or a second line of names. A single
/// word is so only if it is a known unit, since it may as well be a mistake in the first row of data.
bool are_units(std::span<const std::string_view> cells);

/// The totals that a spreadsheet puts under a table would otherwise pass for a measurement.
bool is_summary(const Record& record);

/// A line of prose, such as "End of log", in a table of `width` columns.
bool is_remark(const Record& record, std::size_t width);

/// A row of data that someone has commented out.
bool is_put_aside(const Record& record, std::size_t width);

}  // namespace dsml::io
