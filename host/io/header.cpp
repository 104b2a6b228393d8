#include "host/io/header.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>
#include <tuple>

#include "dsml/error.hpp"
#include "host/expr/names.hpp"
#include "host/io/cell.hpp"
#include "host/io/text.hpp"

namespace dsml::io {
namespace {

constexpr int kLastHeaderLine = 1000;

std::string fold(std::string_view header) {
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

}  // namespace

bool holds_number(const Record& record) {
  return std::ranges::any_of(record.cells,
                             [](std::string_view cell) { return parse_number(cell, '.') || parse_number(cell, ','); });
}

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
    Record widest;
    for (Record record; reader.read(record) && record.line <= kLastHeaderLine;) {
      if (record.is_comment || record.is_blank()) continue;
      if (!holds_number(record)) {
        std::erase(record.cells, std::string_view{});
        if (record.cells.size() > widest.cells.size()) widest = record;
      } else if (!widest.cells.empty() && record.cells.size() >= widest.cells.size() &&
                 (record.cells.size() <= widest.cells.size() + 2)) {
        if (widest.cells.size() > best.size()) best.assign(widest.cells.begin(), widest.cells.end());
        break;
      }
    }
  }
  return best;
}

std::map<std::string, int> match_columns(const Record& header, const std::vector<std::string>& wanted,
                                         const std::string& table) {
  std::vector<std::string> folded;
  folded.reserve(header.cells.size());
  for (const std::string_view cell : header.cells) folded.push_back(fold(cell));
  std::map<std::string, int> positions;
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
    if (found.size() > 1) {
      throw InputError(
          fmt::format("{}:{}", table, header.line),
          fmt::format("columns {} and {} are both called {}", found[0] + 1, found[1] + 1, expr::quote(name)),
          "rename or remove one of them");
    }
    if (!found.empty()) positions[name] = found[0];
  }
  return positions;
}

}  // namespace dsml::io
