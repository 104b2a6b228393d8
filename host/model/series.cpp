#include "host/model/series.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "dsml/error.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::model {
namespace {

/// A pause counts as a gap if it is this many times the usual one, and the step.
constexpr double kGapFactor = 1.6;

Series empty_like(const std::vector<Signal>& signals) {
  Series series{};
  for (const Signal& signal : signals) series.signals.push_back({{}, signal.is_input});
  return series;
}

Series complete_rows(const io::Table& table, const std::vector<Signal>& signals,
                     const std::optional<std::vector<double>>& times) {
  Series series = empty_like(signals);
  const auto rows = static_cast<int>(table.rows());
  for (int row = 0; row < rows; ++row) {
    // No step starts from the last row, so its inputs are not needed.
    const auto lacks = [&](const Signal& signal) {
      return std::isnan(signal.values[row]) && (!signal.is_input || row + 1 < rows);
    };
    if (std::ranges::any_of(signals, lacks) || (times && std::isnan((*times)[row]))) {
      if (series.dropped_rows++ == 0) series.first_dropped_row = row;
      continue;
    }
    series.follows.push_back(!series.rows.empty() && series.rows.back() == row - 1 && !table.starts_section(row));
    series.rows.push_back(row);
    series.steps.push_back(row);
    for (std::size_t index = 0; index < signals.size(); ++index) {
      series.signals[index].values.push_back(signals[index].values[row]);
    }
  }
  return series;
}

void mark_time_gaps(const io::Table& table, const std::vector<double>& times, std::optional<double> step,
                    Series& series) {
  std::vector<double> pauses;
  for (std::size_t index = 1; index < times.size(); ++index) {
    if (times[index] < times[index - 1]) {
      throw InputError(table.where(series.rows[index]),
                       fmt::format("time runs backwards by {:.6g}", times[index - 1] - times[index]),
                       "sort the rows by time, or give each run a file of its own");
    }
    if (series.follows[index]) pauses.push_back(times[index] - times[index - 1]);
  }
  if (pauses.empty()) return;
  const double usual = numeric::quantile(pauses, 0.5);
  if (usual == 0) {
    throw InputError(table.where(series.rows[1 + (std::ranges::find(pauses, 0.0) - pauses.begin())]),
                     "most rows repeat the time stamp of the row before",
                     "log time with more digits, or remove data.time and data.step to take each row as one step");
  }
  for (std::size_t index = 1; index < times.size(); ++index) {
    if (series.follows[index] && times[index] - times[index - 1] > kGapFactor * std::max(usual, step.value_or(0))) {
      series.follows[index] = false;
      ++series.time_gaps;
    }
  }
}

class Resampler {
 public:
  Resampler(const Series& raw, const std::vector<double>& times, double step, double slack)
      : raw_(raw), times_(times), step_(step), slack_(slack) {}

  /// Adds the steps that lie within raw rows [first, last], which have no gap.
  void add_run(std::size_t first, std::size_t last, Series& series) const {
    const auto begin = static_cast<std::int64_t>(std::ceil((times_[first] - slack_) / step_));
    const auto end = static_cast<std::int64_t>(std::floor((times_[last] + slack_) / step_));
    std::size_t row = first;
    for (std::int64_t index = begin; index <= end; ++index) {
      const double time = std::clamp(static_cast<double>(index) * step_, times_[first], times_[last]);
      while (row < last && times_[row + 1] <= time) ++row;
      series.rows.push_back(raw_.rows[row]);
      series.follows.push_back(index > begin);
      series.steps.push_back(static_cast<double>(index));
      for (std::size_t signal = 0; signal < raw_.signals.size(); ++signal) {
        const std::vector<double>& values = raw_.signals[signal].values;
        double value = values[row];
        if (row < last) {
          value = raw_.signals[signal].is_input ? average(values, row, last, time) : interpolate(values, row, time);
        }
        series.signals[signal].values.push_back(value);
      }
    }
  }

 private:
  [[nodiscard]] double interpolate(const std::vector<double>& values, std::size_t row, double time) const {
    return std::lerp(values[row], values[row + 1], (time - times_[row]) / (times_[row + 1] - times_[row]));
  }

  [[nodiscard]] double average(const std::vector<double>& values, std::size_t row, std::size_t last,
                               double time) const {
    const double end = std::min(time + step_, times_[last]);
    double integral = 0;
    for (; row < last && times_[row] < end; ++row) {
      integral += values[row] * (std::min(times_[row + 1], end) - std::max(times_[row], time));
    }
    return integral / (end - time);
  }

  const Series& raw_;
  const std::vector<double>& times_;
  double step_;
  double slack_;
};

}  // namespace

Series make_series(const io::Table& table, const std::vector<Signal>& signals,
                   const std::optional<std::vector<double>>& times, std::optional<double> step) {
  Series raw = complete_rows(table, signals, times);
  if (!times || raw.rows.empty()) return raw;
  const double origin = *std::ranges::find_if_not(*times, [](double time) { return std::isnan(time); });
  std::vector<double> elapsed;
  elapsed.reserve(raw.rows.size());
  for (const int row : raw.rows) elapsed.push_back((*times)[row] - origin);
  mark_time_gaps(table, elapsed, step, raw);
  if (!step) return raw;

  // Stamps such as seconds since 1970 carry rounding that must not cost the last step.
  const Resampler resampler(raw, elapsed, *step,
                            std::min(0.01 * *step, (1e-9 * *step) + (4e-16 * (std::fabs(origin) + elapsed.back()))));
  Series series = empty_like(signals);
  series.dropped_rows = raw.dropped_rows;
  series.first_dropped_row = raw.first_dropped_row;
  series.time_gaps = raw.time_gaps;
  for (std::size_t first = 0, last = 0; first < raw.rows.size(); first = ++last) {
    while (last + 1 < raw.rows.size() && raw.follows[last + 1]) ++last;
    const double steps = static_cast<double>(series.rows.size()) + ((elapsed[last] - elapsed[first]) / *step);
    if (std::isnan(steps) || steps > io::kMaxTableRows || std::fabs(elapsed[last]) / *step > 0x1p52) {
      throw InputError(table.name(),
                       fmt::format("a step of {} makes more than the limit of {} rows", *step, io::kMaxTableRows),
                       "give data.step in the units of the time column");
    }
    resampler.add_run(first, last, series);
  }
  return series;
}

}  // namespace dsml::model
