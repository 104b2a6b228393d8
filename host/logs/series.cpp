#include "host/logs/series.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "dsml/problem.hpp"
#include "host/expr/names.hpp"
#include "host/logs/resampling.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

using RunRows = std::vector<int>;
using Kind = Signal::Kind;

/// A step this many times below the log's own is taken for a mistake in the units.
constexpr double kMostUpsampling = 20;
/// A column with a value in this share of the rows is logged in every row, so an empty cell is a lost value.
constexpr double kDenseShare = 0.8;
/// Steps are uneven if this share of them are further than this from the usual one, or any is under half of it.
constexpr double kUnevenShare = 0.05;
constexpr double kUnevenDeviation = 0.2;

class SeriesMaker {
 public:
  explicit SeriesMaker(const Log& log)
      : log_(log),
        table_(log.table),
        runs_(split_into_runs(log)),
        series_{std::vector<std::vector<double>>(log.signals.size())} {
    if (runs_.size() > 1) {
      series_.notes.push_back(fmt::format("{}: the second of {} runs starts here; no transition joins two",
                                          table_.where(runs_[1][0]), runs_.size()));
    }
    if (!log.times) return;
    for (const Signal& signal : log.signals) own_pauses_.push_back(median(pauses_of(&signal)));
    for (std::size_t index = 0; index < own_pauses_.size(); ++index) {
      const bool is_faster = own_pauses_[index] > 0 && (usual_ == 0 || own_pauses_[index] < usual_);
      if (log.signals[index].kind != Kind::kInput && is_faster) usual_ = own_pauses_[index];
    }
    if (usual_ == 0) usual_ = median(pauses_of(nullptr));
    check_repeats();
  }

  Series by_rows(double row_time) {
    for (const RunRows& run : runs_) {
      for (std::size_t place = 0; place < run.size(); ++place) add_row(run, place);
    }
    for (std::size_t signal = 0; signal < log_.signals.size(); ++signal) {
      if (log_.signals[signal].kind == Kind::kDerivative) difference(series_.values[signal], row_time);
    }
    if (log_.times && usual_ > 0) {
      series_.pace = usual_;
      check_evenness();
    }
    return finish();
  }

  Series resampled(double step) {
    check_step(step);
    series_.pace = step;
    for (const RunRows& run : runs_) resample(run, step);
    return finish();
  }

 private:
  static double median(std::vector<double> values) {
    return values.empty() ? 0 : numeric::quantile(std::move(values), 0.5);
  }

  [[nodiscard]] double time(int row) const { return log_.times ? (*log_.times)[row] : 0; }

  /// Those that are not zero, between the samples of a signal or else between all rows.
  [[nodiscard]] std::vector<double> pauses_of(const Signal* signal) const {
    std::vector<double> pauses;
    for (const RunRows& run : runs_) {
      double last = NAN;
      for (const int row : run) {
        if (signal != nullptr && std::isnan(signal->values[row])) continue;
        if (time(row) > last) pauses.push_back(time(row) - last);
        last = time(row);
      }
    }
    return pauses;
  }

  /// True if the two rows cannot be of the same instant.
  [[nodiscard]] bool states_differ(int first, int second) const {
    return std::ranges::any_of(log_.signals, [&](const Signal& signal) {
      return signal.kind != Kind::kInput && std::fabs(signal.values[first] - signal.values[second]) > 0;
    });
  }

  void check_repeats() {
    RunRows repeats;
    RunRows clashes;
    for (const RunRows& run : runs_) {
      for (std::size_t place = 1; place < run.size(); ++place) {
        if (time(run[place]) != time(run[place - 1])) continue;
        repeats.push_back(run[place]);
        if (states_differ(run[place - 1], run[place])) clashes.push_back(run[place]);
      }
    }
    if (2 * clashes.size() >= table_.rows() && !clashes.empty()) {
      throw InputError(table_.where(clashes[0]), "most rows repeat the time stamp of the row before, with other values",
                       "log time with more digits, or remove data.time and data.step to take each row as one step");
    }
    if (repeats.empty()) return;
    series_.notes.push_back(
        fmt::format("{}: this is the first of {} row(s) that repeat a time stamp, and so make no transition",
                    table_.where(repeats[0]), repeats.size()));
  }

  void add_row(const RunRows& run, std::size_t place) {
    const int row = run[place];
    const double pause = place == 0 ? 0 : time(row) - time(run[place - 1]);
    const bool is_repeat = place > 0 && log_.times && pause == 0;
    if (!is_repeat || states_differ(run[place - 1], row)) {
      const bool is_gap = pause > kGapFactor * usual_;
      gaps_ += is_gap ? 1 : 0;
      series_.follows.push_back(place > 0 && !is_repeat && !is_gap && !table_.starts_section(row));
      series_.steps.push_back(place == 0 ? 0 : series_.steps.back() + (is_gap ? std::round(pause / usual_) : 1));
      series_.rows.push_back(row);
      for (std::vector<double>& values : series_.values) values.push_back(NAN);
    }
    for (std::size_t signal = 0; signal < log_.signals.size(); ++signal) {
      if (const double value = log_.signals[signal].values[row]; !std::isnan(value))
        series_.values[signal].back() = value;
    }
  }

  void difference(std::vector<double>& values, double row_time) const {
    for (std::size_t place = values.size(); place-- > 0;) {
      values[place] = !series_.follows[place]
                          ? NAN
                          : (values[place] - values[place - 1]) /
                                (log_.times ? time(series_.rows[place]) - time(series_.rows[place - 1]) : row_time);
    }
  }

  void check_evenness() {
    std::vector<double> pauses;
    for (std::size_t place = 1; place < series_.rows.size(); ++place) {
      if (series_.follows[place]) pauses.push_back(time(series_.rows[place]) - time(series_.rows[place - 1]));
    }
    if (pauses.empty()) return;
    const auto off =
        std::ranges::count_if(pauses, [&](double pause) { return std::fabs(pause / usual_ - 1) > kUnevenDeviation; });
    const auto [shortest, longest] = std::ranges::minmax(pauses);
    if (shortest > usual_ / 2 && static_cast<double>(off) <= kUnevenShare * static_cast<double>(pauses.size())) return;
    series_.warnings.push_back(
        fmt::format("{}: its time steps are uneven, from {:.3g} to {:.3g}, yet each row counts as one full step, which "
                    "distorts the "
                    "model. Try: data.step = {:.3g}, or your controller's step, to resample the log.",
                    table_.name(), shortest, longest, usual_));
  }

  void check_step(double step) {
    if (usual_ > kMostUpsampling * step) {
      throw InputError(
          table_.name(),
          fmt::format("a step of {} is far below the log's own of {:.6g}, so resampling would invent data", step,
                      usual_),
          "give data.step in the units of the time column, or convert that with time = { column = \"...\", "
          "scale = 0.001 }");
    }
    for (std::size_t signal = 0; signal < own_pauses_.size(); ++signal) {
      const Kind kind = log_.signals[signal].kind;
      if (kind == Kind::kInput || kind == Kind::kReading || own_pauses_[signal] <= kGapFactor * step) continue;
      series_.warnings.push_back(fmt::format(
          "{}: column {} has a sample only every {:.3g}, so at a step of {} most of its values are interpolated, and "
          "the model is surer than the log allows. Try: a longer step, or logging it faster.",
          table_.name(), expr::quote(log_.signals[signal].header), own_pauses_[signal], step));
      return;
    }
  }

  [[nodiscard]] static bool is_dense(const Signal& signal, const RunRows& run) {
    const auto count = std::ranges::count_if(run, [&](int row) { return !std::isnan(signal.values[row]); });
    return static_cast<double>(count) >= kDenseShare * static_cast<double>(run.size() - 1);
  }

  /// The run's first stamp, or where topics take turns, the first at which a state is known.
  [[nodiscard]] double origin_of(const RunRows& run) const {
    for (const Signal& signal : log_.signals) {
      const auto first = std::ranges::find_if(run, [&](int row) { return !std::isnan(signal.values[row]); });
      if (signal.kind != Kind::kInput && first != run.end()) return time(is_dense(signal, run) ? run[0] : *first);
    }
    return time(run[0]);
  }

  /// An input that is logged now and then holds until it changes. One that is logged in every row is unknown where it
  /// is missing for long.
  [[nodiscard]] Track make_track(std::size_t index, const RunRows& run, double origin, double step,
                                 double slack) const {
    const Signal& signal = log_.signals[index];
    const double longest = kGapFactor * std::max(own_pauses_[index], step);
    const bool marks_losses = signal.kind == Kind::kInput && is_dense(signal, run);
    // Each sample of a slow sensor counts once, at the nearest step.
    const bool is_slow = signal.kind == Kind::kReading && own_pauses_[index] > kGapFactor * step;
    Track track(signal.kind, is_slow ? 0 : longest, is_slow ? (step / 2) - slack : slack);
    double last = -INFINITY;
    std::optional<double> lost;
    for (const int row : run) {
      const double now = time(row) - origin;
      if (std::isnan(signal.values[row])) {
        if (marks_losses && !lost) lost = now;
        continue;
      }
      if (lost && now - last > longest) track.add(*lost, NAN);
      lost.reset();
      track.add(last = now, signal.values[row]);
    }
    if (lost && time(run.back()) - origin - last > longest) track.add(*lost, NAN);
    return track;
  }

  void resample(const RunRows& run, double step) {
    const double origin = origin_of(run);
    // Stamps such as seconds since 1970 carry rounding that must not cost the last step.
    const double slack =
        std::min(0.01 * step, (1e-9 * step) + (4e-16 * (std::fabs(origin) + time(run.back()) - origin)));
    std::vector<Track> tracks;
    tracks.reserve(log_.signals.size());
    for (std::size_t signal = 0; signal < log_.signals.size(); ++signal)
      tracks.push_back(make_track(signal, run, origin, step, slack));
    for (std::size_t first = 0, last = 0; first < run.size(); first = ++last) {
      for (; last + 1 < run.size() && !table_.starts_section(run[last + 1]); ++last) {
        if (time(run[last + 1]) - time(run[last]) <= kGapFactor * std::max(usual_, step)) continue;
        ++gaps_;
        break;
      }
      const Bounds span{time(run[first]) - origin, time(run[last]) - origin};
      const double steps = static_cast<double>(series_.rows.size()) + ((span.high - span.low) / step);
      if (std::isnan(steps) || steps > io::kMaxTableRows || std::fabs(span.high) / step > 0x1p52) {
        throw InputError(table_.name(),
                         fmt::format("a step of {} makes more than the limit of {} rows", step, io::kMaxTableRows),
                         "give data.step in the units of the time column");
      }
      const auto begin = static_cast<std::int64_t>(std::ceil((span.low - slack) / step));
      const auto end = static_cast<std::int64_t>(std::floor((span.high + slack) / step));
      for (std::int64_t index = begin; index <= end; ++index) {
        const double now = std::clamp(static_cast<double>(index) * step, span.low, span.high);
        while (first < last && time(run[first + 1]) - origin <= now) ++first;
        series_.rows.push_back(run[first]);
        series_.follows.push_back(index > begin);
        series_.steps.push_back(static_cast<double>(index));
        for (std::size_t signal = 0; signal < tracks.size(); ++signal) {
          series_.values[signal].push_back(tracks[signal].at(now, std::min(now + step, span.high), step));
        }
      }
    }
  }

  Series finish() {
    if (gaps_ > 0)
      series_.notes.push_back(fmt::format("{}: {} gap(s) in time; no transition spans one", table_.name(), gaps_));
    return std::move(series_);
  }

  const Log& log_;
  const io::Table& table_;
  std::vector<RunRows> runs_;
  Series series_;
  std::vector<double> own_pauses_;  ///< the usual one of each signal
  double usual_ = 0;                ///< of the fastest state
  int gaps_ = 0;
};

}  // namespace

Series make_series(const Log& log, std::optional<double> step, double row_time) {
  return step && log.times ? SeriesMaker(log).resampled(*step) : SeriesMaker(log).by_rows(row_time);
}

}  // namespace dsml::engine
