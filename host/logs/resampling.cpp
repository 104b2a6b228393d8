#include "host/logs/resampling.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace dsml::engine {
namespace {

/// An input may be unknown for this share of a step, as when its topic is published just after the state's.
constexpr double kUnknownShare = 0.1;

}  // namespace

void Track::add(double time, double value) {
  times_.push_back(time);
  values_.push_back(value);
}

std::size_t Track::count_until(double time) const { return std::ranges::upper_bound(times_, time) - times_.begin(); }

double Track::at(double time, double end, double step) const {
  if (kind_ == Signal::Kind::kState || kind_ == Signal::Kind::kReading) return interpolate(time);
  return kind_ == Signal::Kind::kInput ? average(time, end) : differentiate(time, step);
}

double Track::interpolate(double time) const {
  const std::size_t next = count_until(time);
  if (next > 0 && next < times_.size() && times_[next] - times_[next - 1] <= longest_pause_) {
    const double value =
        std::lerp(values_[next - 1], values_[next], (time - times_[next - 1]) / (times_[next] - times_[next - 1]));
    if (!std::isnan(value)) return value;
  }
  const std::size_t near = count_until(time + slack_);
  return near > 0 && times_[near - 1] >= time - slack_ ? values_[near - 1] : NAN;
}

double Track::average(double time, double end) const {
  const std::size_t first = std::max<std::size_t>(1, count_until(time)) - 1;
  if (end - time <= slack_) return count_until(time + slack_) > 0 ? values_[count_until(time + slack_) - 1] : NAN;
  double integral = 0;
  double unknown = times_.empty() ? end - time : std::max(0.0, times_[0] - time);
  for (std::size_t sample = first; sample < times_.size() && times_[sample] < end; ++sample) {
    const double span =
        std::min(sample + 1 < times_.size() ? times_[sample + 1] : end, end) - std::max(times_[sample], time);
    if (std::isnan(values_[sample])) {
      unknown += span;
    } else {
      integral += values_[sample] * span;
    }
  }
  return unknown <= kUnknownShare * (end - time) ? integral / (end - time - unknown) : NAN;
}

/// The input is held over a step, so a parabola fits the step before, and its slope at the end has no lag.
double Track::differentiate(double time, double step) const {
  const std::size_t end = count_until(time + slack_);
  if (end < 2 || time - times_[end - 1] > longest_pause_ || times_[0] > time - step + (step * kUnknownShare))
    return NAN;
  std::array<double, 5> powers{};
  std::array<double, 3> moments{};
  int distinct = 0;
  for (std::size_t sample = count_until(time - step - slack_); sample < end; ++sample) {
    distinct += distinct == 0 || times_[sample] > times_[sample - 1] ? 1 : 0;
    double power = 1;
    for (std::size_t order = 0; order < powers.size(); ++order, power *= (times_[sample] - time) / step) {
      powers[order] += power;
      if (order < moments.size()) moments[order] += power * (values_[sample] - values_[end - 1]);
    }
  }
  if (distinct < 3) {
    const std::size_t before = std::ranges::lower_bound(times_, times_[end - 1]) - times_.begin();
    const double pause = before == 0 ? INFINITY : times_[end - 1] - times_[before - 1];
    return pause <= longest_pause_ ? (values_[end - 1] - values_[before - 1]) / pause : NAN;
  }
  // The normal equations, with the constant taken out.
  const auto centred = [&](int a, int b) { return powers[a + b] - (powers[a] * powers[b] / powers[0]); };
  const auto moment = [&](int order) { return moments[order] - (powers[order] * moments[0] / powers[0]); };
  return ((centred(2, 2) * moment(1)) - (centred(1, 2) * moment(2))) /
         ((centred(1, 1) * centred(2, 2)) - (centred(1, 2) * centred(1, 2))) / step;
}

}  // namespace dsml::engine
