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

/// The positions of each wanted column that is there.
std::map<std::string, std::vector<int>> match_columns(const Record& header, const std::vector<std::string>& wanted);

/// The same for names that are not in a record.
std::map<std::string, std::vector<int>> match_columns(const std::vector<std::string>& headers,
                                                      const std::vector<std::string>& wanted);

/// For a caller that wants no column in particular: the different names in the row above the numbers and their units.
std::vector<std::string> guess_headers(std::string_view text);

}  // namespace dsml::io
