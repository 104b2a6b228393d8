// The one reader of tables. It is told which columns are wanted: that is how it finds the header
// and the delimiter, and why other columns may hold anything.
#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "host/io/matlab.hpp"
#include "host/io/records.hpp"
#include "host/io/text.hpp"

namespace dsml::io {

inline constexpr std::uintmax_t kMaxTableBytes = 512U << 20U;
inline constexpr std::size_t kMaxTableRows = 5'000'000;

class Table {
 public:
  struct Hints {
    std::vector<std::string> labels;  ///< a row with one of these in a cell is data, even if it has no numbers
    std::vector<std::string> order;   ///< of a file that has just so many columns, and no names
  };

  /// `wanted` lists every header that the caller may ask for; the table need not have them all.
  Table(Text text, std::string name, const std::vector<std::string>& wanted, const Hints& hints = {});
  /// A field of a struct, such as log.x, also goes by its last name alone.
  Table(const NamedColumns& columns, std::string name, const std::vector<std::string>& wanted);

  /// Text, or a MATLAB file.
  static Table read(const std::filesystem::path& path, const std::string& where, const std::vector<std::string>& wanted,
                    const Hints& hints = {});
  /// With all its columns, whose headers it gives too.
  static std::pair<Table, std::vector<std::string>> read_whole(const std::filesystem::path& path,
                                                               const std::string& where);

  /// True if it took its names from Hints::order.
  [[nodiscard]] bool has_guessed_names() const { return has_guessed_names_; }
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
  /// True for a time column such as 13:05, which is read as hours and minutes.
  [[nodiscard]] bool has_short_times(const std::string& header) const;
  /// Those of a column that is called time but was not wanted, if there is one.
  [[nodiscard]] std::optional<std::vector<double>> unwanted_times() const;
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
  void name_bare_columns(Text& text, const std::vector<std::string>& wanted, const std::vector<std::string>& order);
  [[nodiscard]] std::vector<double> numbers_of(const Column& source, const std::string& header) const;
  [[nodiscard]] std::vector<double> times_of(const Column& source, const std::string& header) const;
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
  bool has_guessed_names_ = false;
  NamedColumns unwanted_;  ///< of a table in memory, those of the same length
};

}  // namespace dsml::io
