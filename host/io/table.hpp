// The one reader of tables. It is told which columns are wanted: that is how it finds the header
// and the delimiter, and why other columns may hold anything.
#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "host/io/records.hpp"
#include "host/io/text.hpp"

namespace dsml::io {

inline constexpr std::uintmax_t kMaxTableBytes = 512U << 20U;
inline constexpr std::size_t kMaxTableRows = 5'000'000;

class Table {
 public:
  /// `wanted` lists every header that the caller may ask for; the table need not have them all.
  /// A row with one of the `labels` in a cell is data, even if it has no numbers.
  Table(Text text, std::string name, const std::vector<std::string>& wanted,
        const std::vector<std::string>& labels = {});
  Table(const std::map<std::string, std::vector<double>>& columns, std::string name);

  static Table read(const std::filesystem::path& path, const std::string& where, const std::vector<std::string>& wanted,
                    const std::vector<std::string>& labels = {});

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] std::size_t rows() const { return lines_.size(); }
  [[nodiscard]] int line(std::size_t row) const { return lines_[row]; }
  [[nodiscard]] std::string where(std::size_t row) const;
  /// True if a repeated header, or a skipped row that may have been a step, stands just before this row.
  [[nodiscard]] bool starts_section(std::size_t row) const;
  /// True if an empty row or a comment does, unless one stands before every row.
  [[nodiscard]] bool follows_divider(std::size_t row) const;
  [[nodiscard]] const std::vector<std::string>& notes() const { return notes_; }

  [[nodiscard]] bool has(const std::string& header) const { return columns_.contains(header); }
  /// Throws InputError, with `other_remedy` too, if the column is absent.
  void require(const std::string& header, const std::string& other_remedy = "") const;
  /// NaN marks a missing value. Throws InputError if the column is absent or holds anything else.
  [[nodiscard]] std::vector<double> numbers(const std::string& header) const;
  /// As `numbers`, but clock time stamps are allowed too and become seconds since the first.
  [[nodiscard]] std::vector<double> times(const std::string& header) const;
  [[nodiscard]] std::vector<std::string> texts(const std::string& header) const;

  /// The headers that were not wanted, and each row's cells under them. Numbers get a decimal point.
  struct Rest {
    std::vector<std::string> headers;
    std::vector<std::vector<std::string>> rows;
  };
  [[nodiscard]] Rest rest() const;

 private:
  struct Column {
    int position = 0;
    std::vector<int> twins{};  ///< other positions with the same header, whose cells must be the same
    std::vector<std::string_view> cells{};
    std::vector<double> values{};  ///< of a table in memory
  };

  class RowSorter;

  void read_rows(const std::vector<std::string>& wanted, const std::vector<std::string>& labels);
  void add_row(const Record& record);
  void choose_decimal_mark();
  [[nodiscard]] const Column& column(const std::string& header) const;

  std::string name_;
  std::unique_ptr<const Text> text_;  ///< on the heap, so that a move keeps the cells valid
  char delimiter_ = ',';
  char decimal_mark_ = '.';
  int header_line_ = 1;
  std::vector<std::string> headers_;
  std::map<std::string, Column> columns_;
  std::vector<int> lines_;
  std::vector<std::size_t> section_starts_;
  std::vector<std::size_t> divider_starts_;
  std::vector<std::string> notes_;
};

}  // namespace dsml::io
