#include "host/plant/lookup_table.hpp"

#include <fmt/format.h>

#include "host/expr/names.hpp"
#include "host/io/table.hpp"
#include "kernels/basics.hpp"

namespace dsml::engine {

LookupTable load_lookup_table(LookupTable table, const std::string& where, std::vector<std::string>& notes) {
  if (table.file.empty()) {
    if (table.xs.size() != table.ys.size()) {
      throw InputError(where, fmt::format("there are {} values of x and {} of y", table.xs.size(), table.ys.size()),
                       "give a y for each x");
    }
    table.x = "x";
    table.y = "y";
  }
  const io::Table rows = table.file.empty()
                             ? io::Table({{table.x, table.xs}, {table.y, table.ys}}, where, {table.x, table.y})
                             : io::Table::read(table.file, where, {table.x, table.y});
  notes.insert(notes.end(), rows.notes().begin(), rows.notes().end());
  const std::vector<double> xs = rows.numbers(table.x);
  const std::vector<double> ys = rows.numbers(table.y);
  table.xs.clear();
  table.ys.clear();
  for (std::size_t row = 0; row < rows.rows(); ++row) {
    if (std::isnan(xs[row]) || std::isnan(ys[row])) continue;
    if (!kernels::is_tame(xs[row]) || !kernels::is_tame(ys[row])) {
      throw InputError(rows.where(row), "a value is beyond 1e100", "correct or remove the row");
    }
    if (!table.xs.empty() && xs[row] <= table.xs.back()) {
      throw InputError(rows.where(row),
                       fmt::format("table {} is not sorted: {} = {} follows {}", expr::quote(table.name),
                                   expr::quote(table.x), xs[row], table.xs.back()),
                       xs[row] == table.xs.back() ? "remove one of the two rows; for a jump, set them a little apart"
                                                  : "sort the rows so that this column rises");
    }
    table.xs.push_back(xs[row]);
    table.ys.push_back(ys[row]);
  }
  if (table.xs.empty()) {
    throw InputError(where, fmt::format("table {} has no row with both values", expr::quote(table.name)),
                     "fill it in, or name other columns");
  }
  if (table.xs.size() < rows.rows()) {
    notes.push_back(fmt::format("{}: table {} skips {} row(s) with a missing value", rows.name(),
                                expr::quote(table.name), rows.rows() - table.xs.size()));
  }
  return table;
}

}  // namespace dsml::engine
