#include "host/io/records.hpp"

#include <algorithm>

#include "host/io/cell.hpp"
#include "host/io/text.hpp"

namespace dsml::io {

bool Record::is_blank() const { return std::ranges::all_of(cells, &std::string_view::empty); }

bool RecordReader::at_delimiter() const {
  return text_[position_] == delimiter_ || (delimiter_ == kWhiteSpace && text_[position_] == '\t');
}

void RecordReader::skip_spaces() {
  while (!at_line_end() && (text_[position_] == ' ' || (text_[position_] == '\t' && delimiter_ != '\t'))) ++position_;
}

std::string_view RecordReader::read_cell(Record& record) {
  skip_spaces();
  const std::size_t start = position_;
  if (!at_line_end() && text_[start] == '"') {
    std::size_t close = text_.find('"', start + 1);
    while (close != std::string_view::npos && text_.compare(close, 2, "\"\"") == 0) close = text_.find('"', close + 2);
    if (close != std::string_view::npos) {
      const std::string_view inside = text_.substr(start + 1, close - start - 1);
      const auto line_ends = static_cast<int>(std::ranges::count(inside, '\n'));
      position_ = close + 1;
      if (delimiter_ != kWhiteSpace) skip_spaces();
      if ((at_line_end() || at_delimiter()) && (line_ends == 0 || !record.is_comment)) {
        line_ += line_ends;
        return trim(inside);
      }
      position_ = start;
    }
    record.has_open_quote = close == std::string_view::npos;
  }
  while (!at_line_end() && !at_delimiter()) ++position_;
  return trim(text_.substr(start, position_ - start));
}

bool RecordReader::read(Record& record) {
  if (position_ >= text_.size()) return false;
  record.line = line_;
  record.has_open_quote = false;
  record.cells.clear();
  skip_spaces();
  // A spreadsheet's #N/A or #DIV/0! in the first column is a cell, and "#," heads an index column.
  const std::string_view rest = text_.substr(position_);
  const std::string_view first = rest.substr(0, rest.find_first_of(",;\t| \n"));
  const bool is_cell = first == "#N/A" || (first.size() > 4 && (first.ends_with('!') || first.ends_with('?')));
  record.is_comment = (rest.starts_with('#') || rest.starts_with('%')) && !is_cell;
  while (record.is_comment && !at_line_end() && (text_[position_] == '#' || text_[position_] == '%')) ++position_;
  while (true) {
    record.cells.push_back(read_cell(record));
    if (delimiter_ == kWhiteSpace) skip_spaces();
    if (at_line_end()) break;
    if (delimiter_ != kWhiteSpace) ++position_;
  }
  ++position_;
  ++line_;
  return true;
}

}  // namespace dsml::io
