#include "host/io/layouts.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>
#include <utility>

#include "host/io/cell.hpp"
#include "host/io/header.hpp"
#include "host/io/row_kinds.hpp"

namespace dsml::io {
namespace {

using Lines = std::vector<std::string_view>;

/// A layout is told by the start of the text.
constexpr std::size_t kExaminedLines = 200;
constexpr std::size_t kMostLabels = 1024;
constexpr std::string_view kArrow = " ->";

Lines lines_of(std::string_view text, std::size_t most = std::string_view::npos) {
  Lines lines;
  while (!text.empty() && lines.size() < most) {
    lines.push_back(text.substr(0, text.find('\n')));
    text.remove_prefix(std::min(text.size(), lines.back().size() + 1));
  }
  return lines;
}

template <class Test>
bool is_usual(std::string_view text, const Test& test) {
  Lines lines = lines_of(text, kExaminedLines);
  std::erase_if(lines, [](std::string_view line) { return trim(line).empty(); });
  return 2 * std::ranges::count_if(lines, test) > std::ssize(lines);
}

/// That of the first row of numbers, and how many it has. A comma comes after those that leave it a decimal mark.
std::pair<char, int> find_numbers(std::string_view text) {
  for (const std::string_view line : lines_of(text, kExaminedLines)) {
    for (const char delimiter : {'\t', ';', '|', ',', kWhiteSpace}) {
      Record record;
      if (!RecordReader(line, delimiter).read(record) || record.is_comment) continue;
      const auto width = static_cast<int>(filled_width(record));
      const auto is_value = [](std::string_view cell) { return is_missing(cell) || is_number(cell); };
      if (width > (delimiter == kWhiteSpace ? 0 : 1) && holds_number(record) &&
          std::ranges::all_of(record.cells, is_value))
        return {delimiter, width};
    }
  }
  return {',', 0};
}

/// What a monitor puts before a line, as in "14:59:55.000 -> ".
std::string_view stamp_of(std::string_view line) {
  const std::size_t end = line.substr(0, 32).find(kArrow);
  const bool is_stamp = end != std::string_view::npos && parse_clock(line.substr(0, end), DateOrder::kDayFirst);
  return line.substr(0, is_stamp ? end : 0);
}

std::string_view without_stamp(std::string_view line) {
  return stamp_of(line).empty() ? line : trim(line.substr(stamp_of(line).size() + kArrow.size()));
}

/// The names and values of "x:0.5,u:1" or "x = 0.5 u = 1". None unless that is all that the line has.
std::vector<std::pair<std::string_view, std::string_view>> labelled_values(std::string_view line) {
  std::vector<std::pair<std::string_view, std::string_view>> found;
  constexpr std::string_view kBetween = " \t,;|";
  const auto skip = [&](std::string_view letters) {
    line.remove_prefix(std::min(line.size(), line.find_first_not_of(letters)));
  };
  for (skip(kBetween); !line.empty(); skip(kBetween)) {
    const std::size_t mark = line.find_first_of(":=");
    const std::string_view name = trim(line.substr(0, mark));
    if (mark == std::string_view::npos || !is_word(name) || name.find_first_of("\t,;|\"#") != std::string_view::npos)
      return {};
    line.remove_prefix(mark + 1);
    skip(" \t");
    const std::string_view value = line.substr(0, line.find_first_of(kBetween));
    if (!is_number(value) && !is_missing(value)) return {};
    line.remove_prefix(value.size());
    found.emplace_back(name, value);
  }
  return found;
}

void put_header(Text& text, const std::string& header) {
  text.utf8.insert(0, header + "\n");
  --text.first_line;
}

/// A name that a line lacks is missing there, and any other line is a comment. Lines with one value each make a row
/// until a name comes again.
void tabulate_labels(Text& text) {
  std::vector<std::string_view> names;
  const Lines lines = lines_of(text.utf8);
  for (const std::string_view line : lines) {
    for (const auto& entry : labelled_values(without_stamp(line))) {
      if (std::ranges::count(names, entry.first) == 0 && names.size() < kMostLabels) names.push_back(entry.first);
    }
  }
  std::string rows;
  std::map<std::string_view, std::string_view> row;
  std::string_view stamp;
  const auto end_row = [&] {
    if (row.empty()) return;
    for (const std::string_view name : names) (rows += row[name]) += ',';
    (rows += stamp) += '\n';
    row.clear();
  };
  bool has_stamps = false;
  for (const std::string_view line : lines) {
    const auto values = labelled_values(without_stamp(line));
    if (values.size() != 1 || row.contains(values[0].first)) end_row();
    if (row.empty()) stamp = stamp_of(line);
    has_stamps = has_stamps || !stamp.empty();
    row.insert(values.begin(), values.end());
    if (values.size() > 1) end_row();
    if (values.empty()) rows += trim(without_stamp(line)).empty() ? "\n" : "# \n";
  }
  end_row();
  const std::string header = fmt::format("{},{}", fmt::join(names, ","), has_stamps ? "arrival" : "");
  text.utf8 = std::move(rows);
  put_header(text, header);
}

/// The stamps become a last column, if there is a header to name it in.
void move_stamps(Text& text) {
  const Lines lines = lines_of(text.utf8);
  std::string bare;
  for (const std::string_view line : lines) (bare += without_stamp(line)) += '\n';
  const auto [delimiter, width] = find_numbers(bare);
  if (width > 1 && !guess_headers(bare).empty()) {
    bare.clear();
    for (const std::string_view line : lines) {
      Record record;
      bare += without_stamp(line);
      if (RecordReader(without_stamp(line), delimiter).read(record) && std::ssize(record.cells) == width)
        (bare += delimiter) += holds_number(record) ? stamp_of(line) : "arrival";
      bare += '\n';
    }
  }
  text.utf8 = std::move(bare);
}

/// A row that starts with "Name", rows of the channels' properties, an empty row, and the data.
void drop_properties(Text& text) {
  const std::string_view all = text.utf8;
  for (const char delimiter : {'\t', ';', ','}) {
    RecordReader reader(all, delimiter);
    Record names;
    int properties = 0;
    bool is_after_gap = false;
    for (Record record; reader.read(record) && std::cmp_less(record.line, kExaminedLines);) {
      if (record.is_blank()) {
        is_after_gap = true;
      } else if (record.cells.size() > 1 && lower_case(record.cells[0]) == "name") {
        names = record;
        properties = 0;
        is_after_gap = false;
      } else if (!is_after_gap && is_word(record.cells[0])) {
        properties += record.cells.size() + 1 >= names.cells.size() ? 1 : 0;
      } else if (is_after_gap && properties > 1 && names.line > 0 && is_number(record.cells[0]) &&
                 record.cells.size() + 1 >= names.cells.size()) {
        std::ranges::replace(names.cells, std::string_view(names.cells[0]), kChannelTime);
        const std::string_view last = lines_of(all, record.line).back();
        text.utf8 = std::string(names.line - 1, '\n') +
                    fmt::format("\"{}\"", fmt::join(names.cells, fmt::format("\"{}\"", delimiter))) +
                    std::string(record.line - names.line, '\n') + std::string(all.substr(last.data() - all.data()));
        return;
      } else {
        names = {};
      }
    }
  }
}

}  // namespace

void straighten_layout(Text& text) {
  if (is_usual(text.utf8, [](std::string_view line) { return !labelled_values(without_stamp(line)).empty(); }) &&
      find_numbers(text.utf8).second == 0) {
    tabulate_labels(text);
  } else if (is_usual(text.utf8, [](std::string_view line) { return !stamp_of(line).empty(); })) {
    move_stamps(text);
  } else {
    drop_properties(text);
  }
}

int count_unnamed_columns(const Text& text) {
  return guess_headers(text.utf8).empty() ? find_numbers(text.utf8).second : 0;
}

void name_columns(Text& text, const std::vector<std::string>& names) {
  put_header(text, fmt::format("\"{}\"", fmt::join(names, fmt::format("\"{}\"", find_numbers(text.utf8).first))));
}

std::vector<std::string> numbered_columns(int count) {
  std::vector<std::string> names;
  while (std::ssize(names) < count) names.push_back(fmt::format("column {}", names.size() + 1));
  return names;
}

}  // namespace dsml::io
