// Finds a table's header and delimiter from the names of the wanted columns.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "host/io/records.hpp"

namespace dsml::io {

struct Header {
  char delimiter = ',';
  Record record{};
};

/// The row that names the most wanted columns; failing that, the first row, for the message.
Header find_header(std::string_view text, const std::vector<std::string>& wanted);

/// The position of each wanted column that is there. Throws InputError if one is there twice.
std::map<std::string, int> match_columns(const Record& header, const std::vector<std::string>& wanted,
                                         const std::string& table);

/// For a caller that wants no column in particular: the names in the widest row of words above the numbers.
std::vector<std::string> guess_headers(std::string_view text);

/// True if some cell is a number under either decimal mark.
bool holds_number(const Record& record);

}  // namespace dsml::io
