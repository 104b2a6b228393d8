#include "host/logs/log_runs.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "dsml/error.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

using Rows = std::vector<int>;

/// Time restarts if it goes back to within this share of a run's start, or back over this many rows.
constexpr double kRestartShare = 0.1;
constexpr std::size_t kRestartRows = 20;
/// Of the pause between the rows of an even series.
constexpr double kMostJitter = 0.4;

/// With times, the rows of several runs may take turns.
std::vector<Rows> group_by_label(const Log& log) {
  std::vector<Rows> groups;
  std::map<std::string, std::size_t> places;
  std::string label;
  for (int row = 0; std::cmp_less(row, log.table.rows()); ++row) {
    const bool changes = !log.labels.empty() && !log.labels[row].empty() && log.labels[row] != label;
    if (changes) label = log.labels[row];
    if (changes && !log.times) places.clear();
    if (log.times && std::isnan((*log.times)[row])) continue;
    const auto [place, is_new] = places.try_emplace(label, groups.size());
    if (is_new) groups.emplace_back();
    groups[place->second].push_back(row);
  }
  return groups;
}

/// Whether some state moves further into each row than it does anywhere without a divider.
std::vector<bool> find_jumps(const Log& log) {
  std::vector<bool> jumps(log.table.rows());
  for (const Signal& signal : log.signals) {
    if (signal.kind == Signal::Kind::kInput) continue;
    double largest = 0;
    std::vector<std::pair<std::size_t, double>> across;
    std::size_t divider = 0;  // none can stand before the first row
    double last = NAN;
    for (std::size_t row = 0; row < jumps.size(); ++row) {
      if (log.table.follows_divider(row)) divider = row;
      if (std::isnan(signal.values[row])) continue;
      const double move = std::fabs(signal.values[row] - std::exchange(last, signal.values[row]));
      if (divider > 0) across.emplace_back(divider, move);
      if (std::exchange(divider, 0) == 0 && move > largest) largest = move;
    }
    for (const auto& [row, move] : across) jumps[row] = jumps[row] || move > largest;
  }
  return jumps;
}

bool restarts(const std::vector<double>& times, const Rows& run, int row) {
  if (run.size() < 3) return run.size() == 2 && times[row] == times[run[0]];
  return times[row] <= std::lerp(times[run.front()], times[run.back()], kRestartShare) ||
         (run.size() > kRestartRows && times[row] < times[run[run.size() - kRestartRows]]);
}

/// In a merged export, one topic's row may come a little late. Each column's own samples must still be in order.
void put_in_order(const Log& log, const std::vector<double>& times, Rows& run) {
  if (std::ranges::is_sorted(run, {}, [&](int row) { return times[row]; })) return;
  for (const Signal& signal : log.signals) {
    double last = -INFINITY;
    for (const int row : run) {
      if (std::isnan(signal.values[row])) continue;
      if (times[row] < last) {
        throw InputError(log.table.where(row), fmt::format("time runs backwards by {:.6g}", last - times[row]),
                         "if another run starts here, put an empty row before it or name a column in data.run; if this "
                         "is one run, correct the time stamp or sort its rows by time");
      }
      last = times[row];
    }
  }
  std::ranges::stable_sort(run, {}, [&](int row) { return times[row]; });
}

bool is_mixed_up(std::vector<double> times) {
  if (times.size() < 3 || std::ranges::is_sorted(times)) return false;
  if (std::ranges::is_sorted(times, std::greater{})) return true;
  std::vector<double> forward;
  for (std::size_t row = 1; row < times.size(); ++row) {
    if (times[row] > times[row - 1]) forward.push_back(times[row] - times[row - 1]);
  }
  std::ranges::sort(times);
  const double pace = (times.back() - times.front()) / static_cast<double>(times.size() - 1);
  const auto is_uneven = [&](double a, double b) { return !(std::fabs(b - a - pace) < kMostJitter * pace); };
  // Two runs whose stamps happen to fall between each other's are even too, at half their own pace.
  const bool mostly_rises = 5 * forward.size() > 4 * times.size();
  return std::ranges::adjacent_find(times, is_uneven) == times.end() &&
         (!mostly_rises || numeric::quantile(forward, 0.5) < (1 + kMostJitter) * pace);
}

}  // namespace

bool is_out_of_order(const std::vector<double>& times, const io::Table& table) {
  for (std::size_t row = 0; row < times.size(); ++row) {
    if (std::isnan(times[row]) || table.follows_divider(row) || (row > 0 && table.starts_section(row))) return false;
  }
  return is_mixed_up(times);
}

std::vector<Rows> split_into_runs(const Log& log) {
  // A clock that ticks on across a comment or an empty row says that it is the same run, unless a state jumps there.
  const std::vector<bool> jumps = log.times ? find_jumps(log) : std::vector<bool>(log.table.rows(), true);
  std::vector<Rows> runs;
  for (Rows& group : group_by_label(log)) {
    std::vector<double> times;
    for (std::size_t place = 0; log.times && place < group.size(); ++place) times.push_back((*log.times)[group[place]]);
    const bool has_dividers = std::ranges::any_of(group, [&](int row) { return log.table.follows_divider(row); });
    if (!has_dividers && is_mixed_up(times))
      std::ranges::stable_sort(group, {}, [&](int row) { return (*log.times)[row]; });
    runs.emplace_back();
    for (const int row : group) {
      const Rows& run = runs.back();
      const bool goes_back = log.times && !run.empty() && (*log.times)[row] < (*log.times)[run.back()];
      const bool is_divided = log.table.follows_divider(row);
      if (!run.empty() && ((is_divided && jumps[row]) || (goes_back && (is_divided || log.table.starts_section(row) ||
                                                                        restarts(*log.times, run, row))))) {
        runs.emplace_back();
      }
      runs.back().push_back(row);
    }
  }
  for (Rows& run : runs) {
    if (log.times) put_in_order(log, *log.times, run);
  }
  return runs;
}

}  // namespace dsml::engine
