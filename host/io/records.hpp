// Splits delimited text into records and cells.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace dsml::io {

/// Stands for any run of spaces and tabs.
inline constexpr char kWhiteSpace = ' ';

struct Record {
  int line = 0;
  bool is_comment = false;  ///< starts with # or %, which is not part of its first cell
  bool has_open_quote = false;
  /// Trimmed, and without enclosing quotes; a doubled quote inside stays doubled.
  std::vector<std::string_view> cells{};

  [[nodiscard]] bool is_blank() const;
  /// Empty past the end of a short row.
  [[nodiscard]] std::string_view cell(std::size_t position) const {
    return position < cells.size() ? cells[position] : "";
  }
};

class RecordReader {
 public:
  RecordReader(std::string_view text, char delimiter, int first_line = 1)
      : text_(text), delimiter_(delimiter), line_(first_line) {}

  /// False at the end of the text.
  bool read(Record& record);

 private:
  std::string_view read_cell(Record& record);
  void skip_spaces();
  [[nodiscard]] bool at_line_end() const { return position_ >= text_.size() || text_[position_] == '\n'; }
  [[nodiscard]] bool at_delimiter() const;

  std::string_view text_;
  char delimiter_;
  std::size_t position_ = 0;
  int line_;
};

}  // namespace dsml::io
