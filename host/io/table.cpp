#include "host/io/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "dsml/error.hpp"
#include "host/expr/names.hpp"
#include "host/io/cell.hpp"
#include "host/io/header.hpp"
#include "host/io/layouts.hpp"
#include "host/io/row_kinds.hpp"

namespace dsml::io {
namespace {

using expr::quote;

/// A record's cells still have their quotes doubled.
std::string unquoted(std::string_view cell) {
  std::string text(cell);
  for (std::size_t at = 0; (at = text.find("\"\"", at)) != std::string::npos; ++at) text.erase(at, 1);
  return text;
}

bool has_label(const Record& record, const std::vector<std::string>& labels) {
  return std::ranges::any_of(record.cells, [&](std::string_view cell) {
    const std::string text = unquoted(cell);
    return std::ranges::any_of(labels, [&](const std::string& label) { return text == label || text == "'" + label; });
  });
}

/// With 12:34.5 among them, 12:35 is minutes and seconds too.
bool counts_minutes(const std::vector<std::string_view>& cells) {
  return std::ranges::any_of(cells, [](std::string_view cell) {
    return std::ranges::count(cell, ':') == 1 && cell.find_first_of(".,", cell.find(':')) != std::string_view::npos &&
           cell.find_first_not_of("0123456789:.,") == std::string_view::npos;
  });
}

std::optional<std::vector<double>> elapsed(const std::vector<std::string_view>& cells, DateOrder order) {
  constexpr double kDay = 86400;
  std::vector<double> seconds;
  std::optional<ClockTime> first;
  const bool in_minutes = counts_minutes(cells);
  double days = 0;
  double last = 0;
  for (const std::string_view cell : cells) {
    if (is_missing(cell)) {
      seconds.push_back(NAN);
      continue;
    }
    const bool lacks_fraction = in_minutes && cell.find_first_of(".,") == std::string_view::npos;
    const std::optional<ClockTime> time =
        lacks_fraction ? parse_clock(std::string(cell) + ".0", order) : parse_clock(cell, order);
    if (!first) first = time;
    if (!time || !first || time->has_date != first->has_date) return std::nullopt;
    const double since = static_cast<double>(time->seconds - first->seconds) + (time->fraction - first->fraction);
    if (!time->has_date && since < last - (23 * kDay / 24)) days += 1;
    last = since;
    seconds.push_back(since + (days * kDay));
  }
  return seconds;
}

}  // namespace

/// Passes the rows of data to the table, and marks where other rows stood between them.
class Table::RowSorter {
 public:
  RowSorter(Table& table, const Record& header, const std::vector<std::string>& labels)
      : table_(table), header_(header), labels_(labels), width_(filled_width(header)) {}

  void run() {
    RecordReader reader(table_.text_->utf8, table_.delimiter_, table_.text_->first_line);
    for (Record record; reader.read(record);) {
      if (record.line > header_.line) {
        sort(record);
      } else if (record.line < header_.line && !record.is_comment && is_word(record.cells[0])) {
        preamble_.insert(record.cells[0]);
      }
    }
    for (const Record& record : summaries_) skip(record);
    if (!commented_.empty()) {
      table_.notes_.push_back(fmt::format("{}:{}: skipped {} row(s) of numbers marked as comments", table_.name_,
                                          commented_[0], commented_.size()));
    }
    mark_dividers();
  }

 private:
  void start_section() { table_.section_starts_.push_back(table_.rows()); }

  void skip(const Record& record) {
    table_.notes_.push_back(fmt::format("{}:{}: skipped a row that is not data, starting {}", table_.name_, record.line,
                                        quote(record.cells[0])));
    start_section();
  }

  [[nodiscard]] bool has_units(const Record& record) const {
    std::map<int, std::string_view> needed;
    for (const auto& entry : table_.columns_) needed[entry.second.position] = record.cell(entry.second.position);
    std::vector<std::string_view> cells;
    cells.reserve(needed.size());
    for (const auto& entry : needed) cells.push_back(entry.second);
    // Rigol's oscilloscopes end the row of units with the time base, in columns that are empty below.
    while (cells.size() > 2 && is_number(cells.back()) && is_word(cells[0]) && is_unit(cells[1])) cells.pop_back();
    return record.cells.size() > 1 && are_units(cells);
  }

  /// LabVIEW repeats the lines above the header before each segment.
  [[nodiscard]] bool is_header_again(const Record& record) const {
    return record.cells == header_.cells || (!has_labels_ && preamble_.contains(record.cells[0]));
  }

  void sort(Record& record) {
    if (record.is_blank() || (record.is_comment && !is_put_aside(record, width_) && record.cells != header_.cells)) {
      ++spacing_;
    } else if (is_header_again(record)) {
      start_section();
    } else if (record.is_comment) {
      commented_.push_back(record.line);
      start_section();
    } else if (is_summary(record) && has_labels_ && !has_label(record, labels_)) {
      // Among other labels it is a total only if no data follows.
      summaries_.push_back(record);
    } else if (((table_.rows() == 0 && has_units(record)) || (is_summary(record) && table_.rows() > 0) ||
                is_remark(record, width_)) &&
               !has_label(record, labels_)) {
      skip(record);
    } else {
      for (const Record& earlier : std::exchange(summaries_, {})) add(earlier);
      if (header_.cells.size() == 1 && record.cells[0].ends_with(',')) record.cells[0].remove_suffix(1);
      add(record);
    }
  }

  void add(const Record& record) {
    has_labels_ = is_word(record.cells[0]);
    spacings_.push_back(std::exchange(spacing_, 0));
    table_.add_row(record);
  }

  /// Some loggers put an empty line after every row, so only more than the usual spacing counts.
  void mark_dividers() {
    if (spacings_.size() < 2) return;
    std::vector<int> sorted(spacings_.begin() + 1, spacings_.end());
    const auto usual = sorted.begin() + (std::ssize(sorted) / 4);
    std::ranges::nth_element(sorted, usual);
    for (std::size_t row = 1; row < spacings_.size(); ++row) {
      if (spacings_[row] > *usual) table_.divider_starts_.push_back(row);
    }
  }

  Table& table_;
  const Record& header_;
  const std::vector<std::string>& labels_;
  std::size_t width_;
  std::set<std::string_view> preamble_;
  std::vector<Record> summaries_;
  std::vector<int> commented_;
  std::vector<int> spacings_;  ///< the empty lines and comments before each row
  int spacing_ = 0;
  bool has_labels_ = false;  ///< the last row of data starts with a word
};

Table::Table(Text text, std::string name, const std::vector<std::string>& wanted, const Hints& hints)
    : name_(std::move(name)) {
  straighten_layout(text);
  name_bare_columns(text, wanted, hints.order);
  text_ = std::make_unique<Text>(std::move(text));
  read_rows(wanted, hints.labels);
  choose_decimal_mark();
}

void Table::name_bare_columns(Text& text, const std::vector<std::string>& wanted,
                              const std::vector<std::string>& order) {
  const int count =
      match_columns(find_header(text.utf8, wanted).record, wanted).empty() ? count_unnamed_columns(text) : 0;
  if (count == 0) return;
  const std::vector<std::string> numbered = numbered_columns(count);
  has_guessed_names_ = match_columns(numbered, wanted).empty();
  if (has_guessed_names_ && std::ssize(order) != count) {
    throw InputError(
        name_, fmt::format("no row of names stands above its {} column(s) of numbers", count),
        order.empty()
            ? "add one"
            : fmt::format("add one, or say which is which, as in columns = {{ {} = \"column 1\" }}", order[0]));
  }
  name_columns(text, has_guessed_names_ ? order : numbered);
}

Table::Table(const NamedColumns& columns, std::string name, const std::vector<std::string>& wanted)
    : name_(std::move(name)) {
  std::vector<std::string> last_names;
  for (const auto& entry : columns) {
    headers_.push_back(entry.first);
    last_names.push_back(entry.first.substr(entry.first.rfind('.') + 1));
  }
  std::map<std::string, std::vector<int>> matches = match_columns(headers_, wanted);
  matches.merge(match_columns(last_names, wanted));
  for (const auto& [header, positions] : matches) {
    const std::vector<double>& values = columns.at(headers_[positions[0]]);
    if (positions.size() > 1) {
      throw InputError(name_,
                       fmt::format("both {} and {} could be {}", quote(headers_[positions[0]]),
                                   quote(headers_[positions[1]]), quote(header)),
                       "name one of them in data.columns");
    }
    if (!columns_.empty() && values.size() != lines_.size()) {
      throw InputError(name_,
                       fmt::format("column {} has {} values and {} has {}", quote(header), values.size(),
                                   quote(columns_.begin()->first), lines_.size()),
                       "give all columns the same length");
    }
    columns_[header] = {.position = positions[0], .values = values};
    lines_.resize(values.size());
  }
  for (int row = 0; row < std::ssize(lines_); ++row) lines_[row] = row + 1;
  for (int position = 0; const auto& entry : columns) {
    const auto is_here = [here = position++](const auto& own) { return own.second.position == here; };
    if (entry.second.size() == rows() && std::ranges::none_of(columns_, is_here)) unwanted_.insert(entry);
  }
}

Table Table::read(const std::filesystem::path& path, const std::string& where, const std::vector<std::string>& wanted,
                  const Hints& hints) {
  if (is_matlab_file(path)) return {read_matlab(path), path.string(), wanted};
  return {read_text(path, kMaxTableBytes, where), path.string(), wanted, hints};
}

std::pair<Table, std::vector<std::string>> Table::read_whole(const std::filesystem::path& path,
                                                             const std::string& where) {
  std::vector<std::string> headers;
  if (is_matlab_file(path)) {
    const NamedColumns columns = read_matlab(path);
    std::size_t longest = 0;
    for (const auto& entry : columns) longest = std::max(longest, entry.second.size());
    for (const auto& [header, values] : columns) {
      if (values.size() == longest) headers.push_back(header);
    }
    return {Table(columns, path.string(), headers), headers};
  }
  Text text = read_text(path, kMaxTableBytes, where);
  straighten_layout(text);
  headers = guess_headers(text.utf8);
  if (headers.empty()) headers = numbered_columns(count_unnamed_columns(text));
  return {Table(std::move(text), path.string(), headers), headers};
}

void Table::read_rows(const std::vector<std::string>& wanted, const std::vector<std::string>& labels) {
  Header header = find_header(text_->utf8, wanted);
  header.record.line += text_->first_line - 1;
  if (header.record.is_blank()) throw InputError(name_, "the file is empty", "start it with a row of column names");
  delimiter_ = header.delimiter;
  header_line_ = std::max(1, header.record.line);
  headers_.assign(header.record.cells.begin(), header.record.cells.end());
  for (const auto& [wanted_name, positions] : match_columns(header.record, wanted)) {
    columns_[wanted_name] = {positions[0], {positions.begin() + 1, positions.end()}};
  }
  if (columns_.empty()) return;

  // With one column there is no delimiter to find, and a comma can only be part of a number.
  if (header.record.cells.size() == 1) delimiter_ = ';';
  RowSorter(*this, header.record, labels).run();
}

void Table::add_row(const Record& record) {
  const auto where = [&] { return fmt::format("{}:{}", name_, record.line); };
  if (record.has_open_quote) throw InputError(where(), "a quote is opened and never closed", "close or remove it");
  // Between spaces an empty cell leaves no trace, so a short row has shifted.
  if (filled_width(record) > headers_.size() || (delimiter_ == kWhiteSpace && record.cells.size() != headers_.size())) {
    throw InputError(where(),
                     fmt::format("the row has {} cells and the header on line {} has {}", filled_width(record),
                                 header_line_, headers_.size()),
                     "give every column a name; with decimal commas, separate the cells with ';'");
  }
  if (lines_.size() == kMaxTableRows) {
    throw InputError(where(), fmt::format("the table has more than the limit of {} rows", kMaxTableRows),
                     "split or thin out the file");
  }
  lines_.push_back(record.line);
  std::optional<std::string_view> time;
  for (auto& [header, column] : columns_) {
    column.cells.push_back(record.cell(column.position));
    if (column.position > 0 && headers_[column.position - 1] == kChannelTime) {
      if (time.value_or(record.cell(column.position - 1)) != record.cell(column.position - 1))
        throw InputError(where(), "the channels have different times in this row",
                         "export them with interpolation, on one time base");
      time = record.cell(column.position - 1);
    }
    for (const int twin : column.twins) {
      if (record.cell(twin) == column.cells.back()) continue;
      throw InputError(
          fmt::format("{}:{}", name_, header_line_),
          fmt::format("columns {} and {} are both called {}", column.position + 1, twin + 1, quote(header)),
          "rename or remove one of them");
    }
  }
}

void Table::choose_decimal_mark() {
  std::string doubtful;
  std::string_view doubtful_cell;
  for (const auto& [header, column] : columns_) {
    for (std::size_t row = 0; row < rows(); ++row) {
      const std::string_view cell = column.cells[row];
      if (cell.find_first_of(".,") == std::string_view::npos) continue;
      const bool with_point = parse_number(cell, '.').has_value();
      const bool with_comma = parse_number(cell, ',').has_value();
      if (with_point != with_comma) {
        decimal_mark_ = with_point ? '.' : ',';
        return;
      }
      if (with_point && cell.find(',') != std::string_view::npos && doubtful.empty()) {
        doubtful = where(row);
        doubtful_cell = cell;
      }
    }
  }
  if (doubtful.empty()) return;
  // Semicolons are what spreadsheets write where the comma is the decimal mark.
  decimal_mark_ = ',';
  if (delimiter_ != ';' || headers_.size() == 1) {
    throw InputError(
        doubtful, fmt::format("the comma in {} could be a decimal comma or separate thousands", quote(doubtful_cell)),
        "save the file with decimal points and no thousands separators");
  }
}

std::string Table::where(std::size_t row) const {
  return text_ ? fmt::format("{}:{}", name_, lines_[row]) : fmt::format("{} row {}", name_, lines_[row]);
}

bool Table::starts_section(std::size_t row) const { return std::ranges::binary_search(section_starts_, row); }

bool Table::follows_divider(std::size_t row) const { return std::ranges::binary_search(divider_starts_, row); }

void Table::require(const std::string& header, const std::string& other_remedy) const {
  if (has(header)) return;
  // One that is in use for something else would give a wrong model.
  std::vector<std::string> unused = headers_;
  std::erase_if(unused, [&](const std::string& other) { return text_ && has(other); });
  std::string remedy =
      (unused.empty() ? "add it" : expr::suggest(header, unused)) + " (data.columns maps names to other headers)";
  if (!other_remedy.empty()) remedy += "; " + other_remedy;
  if (text_ && text_->guessed_code_page) {
    remedy += "; the file is not Unicode and was read as Windows-1252, so save it as UTF-8";
  }
  throw InputError(text_ ? fmt::format("{}:{}", name_, header_line_) : name_, "missing column " + quote(header),
                   remedy);
}

const Table::Column& Table::column(const std::string& header) const {
  require(header);
  return columns_.at(header);
}

std::vector<double> Table::numbers(const std::string& header) const { return numbers_of(column(header), header); }

std::vector<double> Table::numbers_of(const Column& source, const std::string& header) const {
  std::vector<double> values = source.values;
  if (const auto infinite = std::ranges::find_if(values, [](double value) { return std::isinf(value); });
      infinite != values.end()) {
    throw InputError(where(infinite - values.begin()), fmt::format("column {} is infinite", quote(header)),
                     "use NaN for a missing value");
  }
  for (const std::string_view cell : source.cells) {
    const std::optional<double> value = is_missing(cell) ? NAN : parse_number(cell, decimal_mark_);
    if (!value) {
      const bool other_mark = parse_number(cell, decimal_mark_ == '.' ? ',' : '.').has_value();
      throw InputError(
          where(values.size()),
          fmt::format("{} in column {} {}", quote(cell), quote(header),
                      other_mark ? "has another decimal mark than the rest of the file" : "is not a finite number"),
          other_mark ? "use one decimal mark throughout"
                     : "write a plain number without units, or leave the cell empty if the value is missing");
    }
    values.push_back(*value);
  }
  return values;
}

std::vector<std::string> Table::texts(const std::string& header) const {
  std::vector<std::string> values;
  for (const std::string_view cell : column(header).cells) values.push_back(unquoted(cell));
  for (const double value : column(header).values) values.push_back(std::isnan(value) ? "" : fmt::format("{}", value));
  return values;
}

Table::Rest Table::rest() const {
  Rest rest;
  if (!text_) {
    rest.rows.resize(rows());
    for (const auto& [header, values] : unwanted_) {
      rest.headers.push_back(header);
      for (std::size_t row = 0; row < rows(); ++row) rest.rows[row].push_back(fmt::format("{}", values[row]));
    }
    return rest;
  }
  std::vector<int> positions;
  for (int position = 0; position < std::ssize(headers_); ++position) {
    const auto is_here = [&](const auto& entry) { return entry.second.position == position; };
    if (headers_[position].empty() || std::ranges::any_of(columns_, is_here)) continue;
    positions.push_back(position);
    rest.headers.push_back(unquoted(headers_[position]));
  }
  RecordReader reader(text_->utf8, delimiter_, text_->first_line);
  for (Record record; rest.rows.size() < rows() && reader.read(record);) {
    if (record.line != lines_[rest.rows.size()]) continue;
    std::vector<std::string>& row = rest.rows.emplace_back();
    for (const int position : positions) {
      std::string& cell = row.emplace_back(position < std::ssize(record.cells) ? unquoted(record.cells[position]) : "");
      const bool has_decimal_comma = delimiter_ == ';' && !parse_number(cell, '.') && parse_number(cell, ',');
      if (has_decimal_comma && cell.find('.') == std::string::npos) std::ranges::replace(cell, ',', '.');
    }
  }
  return rest;
}

bool Table::has_short_times(const std::string& header) const {
  const std::vector<std::string_view>& cells = column(header).cells;
  return !counts_minutes(cells) && std::ranges::any_of(cells, [](std::string_view cell) {
    return std::ranges::count(cell, ':') == 1 && cell.find_first_not_of("0123456789:") == std::string_view::npos;
  });
}

std::optional<std::vector<double>> Table::unwanted_times() const {
  const auto named = match_columns(headers_, {"time", "timestamp", "t", "time (s)", "time [s]", "time (ms)"});
  for (const auto& [name, positions] : named) {
    const int position = positions[0];
    if (std::ranges::any_of(columns_, [&](const auto& entry) { return entry.second.position == position; })) continue;
    // A T is more likely a temperature.
    if (headers_[position] == "T") continue;
    if (!text_)
      return unwanted_.contains(headers_[position]) ? std::optional(unwanted_.at(headers_[position])) : std::nullopt;
    Column found;
    RecordReader reader(text_->utf8, delimiter_, text_->first_line);
    for (Record record; found.cells.size() < rows() && reader.read(record);) {
      if (record.line == lines_[found.cells.size()]) found.cells.push_back(record.cell(position));
    }
    try {
      return times_of(found, name);
    } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): a column that nobody asked for may hold anything
    }
  }
  return std::nullopt;
}

std::vector<double> Table::times(const std::string& header) const { return times_of(column(header), header); }

std::vector<double> Table::times_of(const Column& source, const std::string& header) const {
  const std::vector<std::string_view>& cells = source.cells;
  const auto first = std::ranges::find_if_not(cells, is_missing);
  if (first == cells.end() || parse_number(*first, decimal_mark_)) return numbers_of(source, header);
  if (parse_duration(*first)) {
    std::vector<double> seconds;
    for (const std::string_view cell : cells) {
      const std::optional<double> value = is_missing(cell) ? NAN : parse_duration(cell);
      if (!value) {
        throw InputError(
            where(seconds.size()),
            fmt::format("{} in column {} is not a time with a unit, as the first is", quote(cell), quote(header)),
            "use one form throughout");
      }
      seconds.push_back(*value);
    }
    return seconds;
  }

  const std::optional<std::vector<double>> day_first = elapsed(cells, DateOrder::kDayFirst);
  const std::optional<std::vector<double>> month_first = elapsed(cells, DateOrder::kMonthFirst);
  if (day_first && month_first) {
    const auto [ours, theirs] =
        std::ranges::mismatch(*day_first, *month_first, [](double a, double b) { return a == b || std::isnan(a); });
    if (ours != day_first->end()) {
      const std::size_t row = ours - day_first->begin();
      throw InputError(where(row), fmt::format("the date in {} could be day/month or month/day", quote(cells[row])),
                       "write dates as 2024-01-31");
    }
  }
  if (day_first) return *day_first;
  if (month_first) return *month_first;
  auto bad = std::ranges::find_if(cells, [](std::string_view cell) {
    return !is_missing(cell) && !parse_clock(cell, DateOrder::kDayFirst) && !parse_clock(cell, DateOrder::kMonthFirst);
  });
  const bool mixed = bad == cells.end();
  if (mixed) bad = first;
  throw InputError(where(bad - cells.begin()),
                   fmt::format("{} in column {} {}", quote(*bad), quote(header),
                               mixed ? "has another form than later time stamps" : "is not a time"),
                   "write seconds, 13:05:59.25 or 2024-01-31 13:05:59.25, in one form throughout");
}

}  // namespace dsml::io
