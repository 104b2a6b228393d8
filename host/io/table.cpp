#include "host/io/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "dsml/error.hpp"
#include "host/expr/names.hpp"
#include "host/io/cell.hpp"
#include "host/io/header.hpp"

namespace dsml::io {
namespace {

using expr::quote;

std::size_t filled_width(const Record& record) {
  std::size_t width = record.cells.size();
  while (width > 0 && record.cells[width - 1].empty()) --width;
  return width;
}

/// The totals that a spreadsheet puts under a table would otherwise pass for a measurement.
bool is_summary(const Record& record) {
  constexpr std::array kLabels = {"total", "totals", "grand total", "sum", "mean", "average"};
  if (record.cells[0].empty() || record.cells[0].size() > 12 ||
      std::isalpha(static_cast<unsigned char>(record.cells[0][0])) == 0)
    return false;
  std::string label = lower_case(record.cells[0]);
  if (label.ends_with(':')) label.pop_back();
  return std::ranges::find(kLabels, label) != kLabels.end();
}

/// Units or a rule of dashes under the header: words, and nothing that starts like a number.
bool is_units(const Record& record) {
  const auto starts_like_number = [](std::string_view cell) {
    const std::size_t first = cell.find_first_not_of("+-.");
    return first != std::string_view::npos && std::isdigit(static_cast<unsigned char>(cell[first])) != 0 &&
           !cell.starts_with("1/");
  };
  const auto is_infinite = [](std::string_view cell) { return lower_case(cell).ends_with("inf"); };
  return record.cells.size() > 1 && !std::ranges::all_of(record.cells, is_missing) &&
         std::ranges::none_of(record.cells, starts_like_number) && std::ranges::none_of(record.cells, is_infinite);
}

/// A row of data that someone has commented out.
bool is_put_aside(const Record& record, std::size_t width) {
  const auto numbers = std::ranges::count_if(
      record.cells, [](std::string_view cell) { return parse_number(cell, '.') || parse_number(cell, ','); });
  return record.cells.size() >= width && 2 * static_cast<std::size_t>(numbers) > width;
}

/// A line of prose, such as "End of log", in a table of several columns.
bool is_remark(const Record& record, std::size_t width) {
  return width > 1 && filled_width(record) == 1 && !holds_number(record) && !is_missing(record.cells[0]) &&
         std::isdigit(static_cast<unsigned char>(record.cells[0][0])) == 0;
}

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

std::optional<std::vector<double>> elapsed(const std::vector<std::string_view>& cells, DateOrder order) {
  constexpr double kDay = 86400;
  std::vector<double> seconds;
  std::optional<ClockTime> first;
  double days = 0;
  double last = 0;
  for (const std::string_view cell : cells) {
    if (is_missing(cell)) {
      seconds.push_back(NAN);
      continue;
    }
    const std::optional<ClockTime> time = parse_clock(cell, order);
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

Table::Table(Text text, std::string name, const std::vector<std::string>& wanted,
             const std::vector<std::string>& labels)
    : name_(std::move(name)), text_(std::make_unique<Text>(std::move(text))) {
  read_rows(wanted, labels);
  choose_decimal_mark();
}

Table::Table(const std::map<std::string, std::vector<double>>& columns, std::string name) : name_(std::move(name)) {
  for (const auto& [header, values] : columns) {
    if (values.size() != columns.begin()->second.size()) {
      throw InputError(name_,
                       fmt::format("column {} has {} values and {} has {}", quote(header), values.size(),
                                   quote(columns.begin()->first), columns.begin()->second.size()),
                       "give all columns the same length");
    }
    headers_.push_back(header);
    columns_[header].values = values;
    lines_.resize(values.size());
  }
  for (int row = 0; row < std::ssize(lines_); ++row) lines_[row] = row + 1;
}

Table Table::read(const std::filesystem::path& path, const std::string& where, const std::vector<std::string>& wanted,
                  const std::vector<std::string>& labels) {
  return {read_text(path, kMaxTableBytes, where), path.string(), wanted, labels};
}

void Table::read_rows(const std::vector<std::string>& wanted, const std::vector<std::string>& labels) {
  const Header header = find_header(text_->utf8, wanted);
  if (header.record.is_blank()) throw InputError(name_, "the file is empty", "start it with a row of column names");
  delimiter_ = header.delimiter;
  header_line_ = header.record.line;
  headers_.assign(header.record.cells.begin(), header.record.cells.end());
  for (const auto& [wanted_name, position] : match_columns(header.record, wanted, name_)) {
    columns_[wanted_name].position = position;
  }
  if (columns_.empty()) return;

  const std::size_t width = filled_width(header.record);
  // With one column there is no delimiter to find, and a comma can only be part of a number.
  const bool single = header.record.cells.size() == 1;
  if (single) delimiter_ = ';';
  RecordReader reader(text_->utf8, delimiter_);
  std::vector<int> commented_rows;
  for (Record record; reader.read(record);) {
    if (record.line <= header_line_ || record.is_blank()) continue;
    if (record.cells == header.record.cells) {
      section_starts_.push_back(lines_.size());
      continue;
    }
    if (record.is_comment) {
      if (!is_put_aside(record, width)) continue;
      commented_rows.push_back(record.line);
      section_starts_.push_back(lines_.size());
    } else if (((lines_.empty() && is_units(record)) || is_summary(record) || is_remark(record, width)) &&
               !has_label(record, labels)) {
      notes_.push_back(fmt::format("{}:{}: skipped a row that is not data, starting {}", name_, record.line,
                                   quote(record.cells[0])));
      section_starts_.push_back(lines_.size());
    } else {
      if (single && record.cells[0].ends_with(',')) record.cells[0].remove_suffix(1);
      add_row(record);
    }
  }
  if (!commented_rows.empty()) {
    notes_.push_back(fmt::format("{}:{}: skipped {} row(s) of numbers marked as comments", name_, commented_rows[0],
                                 commented_rows.size()));
  }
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
  for (auto& [unused, column] : columns_) {
    column.cells.push_back(column.position < std::ssize(record.cells) ? record.cells[column.position]
                                                                      : std::string_view{});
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

const Table::Column& Table::column(const std::string& header) const {
  const auto found = columns_.find(header);
  if (found != columns_.end()) return found->second;
  std::string remedy = expr::suggest(header, headers_) + " (data.columns maps names to other headers)";
  if (text_ && text_->guessed_code_page) {
    remedy += "; the file is not Unicode and was read as Windows-1252, so save it as UTF-8";
  }
  throw InputError(text_ ? fmt::format("{}:{}", name_, header_line_) : name_, "missing column " + quote(header),
                   remedy);
}

std::vector<double> Table::numbers(const std::string& header) const {
  const Column& source = column(header);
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
  return values;
}

Table::Rest Table::rest() const {
  Rest rest;
  std::vector<int> positions;
  for (int position = 0; position < std::ssize(headers_); ++position) {
    const auto is_here = [&](const auto& entry) { return entry.second.position == position; };
    if (headers_[position].empty() || std::ranges::any_of(columns_, is_here)) continue;
    positions.push_back(position);
    rest.headers.push_back(unquoted(headers_[position]));
  }
  RecordReader reader(text_->utf8, delimiter_);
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

std::vector<double> Table::times(const std::string& header) const {
  const std::vector<std::string_view>& cells = column(header).cells;
  const auto first = std::ranges::find_if_not(cells, is_missing);
  if (first == cells.end() || parse_number(*first, decimal_mark_)) return numbers(header);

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
