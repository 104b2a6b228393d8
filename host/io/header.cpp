#include "host/io/header.hpp"

#include <algorithm>
#include <set>
#include <tuple>

#include "host/io/cell.hpp"
#include "host/io/row_kinds.hpp"
#include "host/io/text.hpp"

namespace dsml::io {
namespace {

constexpr int kLastHeaderLine = 1000;

std::string fold(std::string_view header) {
  // A header such as ROS's %time starts with the mark of a comment, which its first cell has lost.
  if (header.size() > 1 && (header[0] == '%' || header[0] == '#')) header.remove_prefix(1);
  std::string folded = lower_case(trim(header));
  for (std::size_t at = folded.find("\xC2\xA0"); at != std::string::npos; at = folded.find("\xC2\xA0", at)) {
    folded.erase(at, 2);
  }
  std::erase_if(folded, [](char c) { return c == ' ' || c == '\t' || c == '\n' || c == '_' || c == '"' || c == '\''; });
  return folded;
}

/// The last row before the data wins a tie with a title or comment that happens to name columns.
std::tuple<int, Record> best_row(std::string_view text, char delimiter, const std::set<std::string>& wanted) {
  RecordReader reader(text, delimiter);
  int best_matches = -1;
  Record best;
  for (Record record; reader.read(record) && record.line <= kLastHeaderLine;) {
    if (record.is_blank()) continue;
    std::set<std::string> found;
    for (const std::string_view cell : record.cells) {
      if (std::string name = fold(cell); wanted.contains(name)) found.insert(std::move(name));
    }
    const auto matches = static_cast<int>(found.size());
    const bool wins_tie =
        matches == best_matches && (best.is_comment || holds_number(best)) && (matches > 0 || !record.is_comment);
    if (matches > best_matches || (wins_tie && !holds_number(record))) {
      best_matches = matches;
      best = record;
    }
  }
  return {best_matches, best};
}

/// An oscilloscope may call its channels 1, 2 and so on.
bool has_names(const Record& record) {
  int channel = 0;
  return is_word(record.cells[0].empty() ? record.cell(1) : record.cells[0]) &&
         std::ranges::all_of(record.cells, [&](std::string_view cell) {
           return cell.empty() || is_word(cell) || is_missing(cell) || cell == std::to_string(++channel);
         });
}

/// The start of the last stretch of rows that have numbers and the same number of cells.
std::size_t find_data(const std::vector<Record>& records) {
  std::size_t best = records.size();
  std::size_t longest = 0;
  for (std::size_t first = 0, end = 0; first < records.size(); first = std::max(end, first + 1)) {
    const auto continues = [&](const Record& record) {
      return !record.is_comment && holds_number(record) && record.cells.size() == records[first].cells.size() &&
             is_word(record.cells[0]) == is_word(records[first].cells[0]);
    };
    for (end = first; end < records.size() && continues(records[end]);) ++end;
    if (end - first == 0 || end - first < longest) continue;
    longest = end - first;
    best = first;
  }
  return best;
}

/// Goes up from the data. Of rows of names that follow one another, the lower ones are units if they look so.
std::vector<std::string> names_above_data(const std::vector<Record>& records) {
  const std::size_t data = find_data(records);
  const Record* found = nullptr;
  for (std::size_t place = data; data < records.size() && place-- > 0;) {
    const Record& record = records[place];
    const bool fits = has_names(record) && record.cells.size() + 1 >= filled_width(records[data]) &&
                      (filled_width(record) > 1 || records[data].cells.size() == 1);
    if (found == nullptr && !fits) continue;
    if (found != nullptr) {
      const bool is_units =
          2 * std::ranges::count_if(found->cells, is_unit) >= std::ranges::count_if(found->cells, is_word);
      const bool is_header = fits && !record.is_comment && filled_width(record) >= filled_width(*found);
      if (!is_header || (!is_units && !found->is_comment)) break;
    }
    found = &record;
  }
  std::vector<std::string> names;
  for (const std::string_view cell : found == nullptr ? std::vector<std::string_view>{} : found->cells) {
    if (!cell.empty() && std::ranges::find(names, cell) == names.end()) names.emplace_back(cell);
  }
  return names;
}

}  // namespace

Header find_header(std::string_view text, const std::vector<std::string>& wanted) {
  std::set<std::string> folded;
  for (const std::string& name : wanted) folded.insert(fold(name));
  Header best;
  std::tuple<int, bool, std::size_t> best_score{-2, false, 0};
  for (const char delimiter : {',', ';', '\t', '|', kWhiteSpace}) {
    auto [matches, record] = best_row(text, delimiter, folded);
    // Spaces split titles and comments too, so that delimiter must win on names alone.
    const std::tuple score{matches, !record.is_comment, delimiter == kWhiteSpace ? 0 : record.cells.size()};
    if (score > best_score) {
      best_score = score;
      best = {delimiter, std::move(record)};
    }
  }
  return best;
}

std::vector<std::string> guess_headers(std::string_view text) {
  std::vector<std::string> best;
  for (const char delimiter : {'\t', ';', ',', '|', kWhiteSpace}) {
    if (delimiter == kWhiteSpace && best.size() > 1) break;
    RecordReader reader(text, delimiter);
    std::vector<Record> records;
    for (Record record; reader.read(record) && record.line <= 2 * kLastHeaderLine;) {
      if (!record.is_blank()) records.push_back(record);
    }
    if (std::vector<std::string> names = names_above_data(records); names.size() > best.size()) best = std::move(names);
  }
  return best;
}

std::map<std::string, std::vector<int>> match_columns(const Record& header, const std::vector<std::string>& wanted) {
  std::vector<std::string> folded;
  folded.reserve(header.cells.size());
  for (const std::string_view cell : header.cells) folded.push_back(fold(cell));
  std::map<std::string, std::vector<int>> positions;
  for (const std::string& name : wanted) {
    std::vector<int> exact;
    std::vector<int> loose;
    const std::string key = fold(name);
    for (int position = 0; position < std::ssize(header.cells); ++position) {
      // Where t and T are both wanted, neither stands in for the other.
      if (header.cells[position] == name) {
        exact.push_back(position);
      } else if (folded[position] == key && std::ranges::find(wanted, header.cells[position]) == wanted.end()) {
        loose.push_back(position);
      }
    }
    const std::vector<int>& found = exact.empty() ? loose : exact;
    if (!found.empty()) positions[name] = found;
  }
  return positions;
}

std::map<std::string, std::vector<int>> match_columns(const std::vector<std::string>& headers,
                                                      const std::vector<std::string>& wanted) {
  return match_columns(Record{.cells = {headers.begin(), headers.end()}}, wanted);
}

}  // namespace dsml::io
