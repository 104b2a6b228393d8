#include "host/report/chart.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace dsml::report {
namespace {

constexpr double kWidth = 400;
constexpr double kLeft = 68;
constexpr double kRight = 20;
constexpr double kTop = 12;
constexpr double kBottom = 42;
constexpr double kPlotWidth = kWidth - kLeft - kRight;
constexpr double kMarkerRadius = 9;
constexpr std::size_t kLongestLabel = 28;
constexpr std::size_t kLongestTick = 7;

struct Ticks {
  std::vector<double> values;
  std::vector<std::string> labels;
  std::string axis_label;
};

std::string shorten(const std::string& label, std::size_t longest = kLongestLabel) {
  std::size_t length = std::min(label.size(), longest);
  while (length < label.size() && (static_cast<unsigned char>(label[length]) & 0xC0U) == 0x80U) --length;
  return length == label.size() ? label : label.substr(0, length) + "…";
}

/// Round numbers. Where those would be long, an offset and a unit move into the axis's label.
Ticks make_ticks(const Axis& axis) {
  const double rough = (axis.range.high - axis.range.low) / 6;
  const double decade = std::pow(10.0, std::floor(std::log10(rough)));
  double step = decade * 10;
  for (const double factor : {5, 2, 1}) {
    if (factor * decade >= rough) step = factor * decade;
  }
  if (axis.whole_numbers) step = std::max(step, 1.0);
  Ticks ticks{{}, {}, shorten(axis.label)};
  const double first = std::ceil((axis.range.low / step) - 1e-9);
  for (int index = 0; index < 8 && (first + index) * step <= axis.range.high + (1e-9 * step); ++index) {
    ticks.values.push_back(((first + index) * step) + 0.0);
  }
  const auto label_all = [&](double offset, double unit) {
    ticks.labels.clear();
    for (const double value : ticks.values) {
      ticks.labels.push_back(fmt::format("{:.12g}", std::round((value - offset) / step) * step / unit));
    }
  };
  label_all(0, 1);
  if (std::ranges::any_of(ticks.labels, [](const std::string& label) { return label.size() > kLongestTick; })) {
    const double offset = std::fabs(first) > 1000 ? ticks.values[0] : 0;
    label_all(offset, decade);
    ticks.axis_label = fmt::format("{}{} (× {:g})", shorten(axis.label, 10),
                                   offset == 0 ? "" : fmt::format(" {:+.10g}", -offset), decade);
  }
  return ticks;
}

}  // namespace

std::string escape_html(const std::string& text) {
  std::string escaped;
  for (const char letter : text) {
    const bool is_markup = std::string_view("&<>\"'").find(letter) != std::string_view::npos;
    escaped += is_markup ? fmt::format("&#{};", static_cast<int>(letter)) : std::string(1, letter);
  }
  return escaped;
}

Chart::Chart(Axis x, Axis y, double height) : x_(std::move(x)), y_(std::move(y)), height_(height) {
  for (Bounds* range : {&x_.range, &y_.range}) {
    const double size = std::max(std::fabs(range->low), std::fabs(range->high));
    if (range->high - range->low > std::max(1e-11 * size, 1e-200)) continue;
    const double margin = size > 1e-200 ? 0.1 * size : 1;
    *range = {range->low - margin, range->high + margin};
  }
}

XY Chart::place(XY point) const {
  const auto share = [](double value, Bounds range) {
    return std::clamp((value - range.low) / (range.high - range.low), -50.0, 50.0);
  };
  return {kLeft + (kPlotWidth * share(point[0], x_.range)),
          height_ - kBottom - ((height_ - kBottom - kTop) * share(point[1], y_.range))};
}

std::string Chart::path(const std::vector<XY>& points) const {
  std::string text;
  for (const XY& point : points) {
    if (std::isnan(point[0]) || std::isnan(point[1])) continue;
    text += fmt::format("{}{:.1f} {:.1f}", text.empty() ? 'M' : 'L', place(point)[0], place(point)[1]);
  }
  return text;
}

void Chart::line(const std::vector<XY>& points, const std::string& style) {
  clipped_ += fmt::format(R"(<path class="line {}" d="{}"/>)", style, path(points));
}

void Chart::area(const std::vector<double>& x, const std::vector<double>& low, const std::vector<double>& high,
                 const std::string& style) {
  std::vector<XY> outline(2 * x.size());
  for (std::size_t index = 0; index < x.size(); ++index) {
    outline[index] = {x[index], low[index]};
    outline[outline.size() - 1 - index] = {x[index], high[index]};
  }
  if (!x.empty()) clipped_ += fmt::format(R"(<path class="area {}" d="{}Z"/>)", style, path(outline));
}

void Chart::dots(const std::vector<XY>& points, double radius, const std::string& style) {
  for (const XY& point : points) {
    if (std::isnan(point[0]) || std::isnan(point[1])) continue;
    clipped_ += fmt::format(R"(<circle class="dot {}" cx="{:.1f}" cy="{:.1f}" r="{}"/>)", style, place(point)[0],
                            place(point)[1], radius);
  }
}

void Chart::grid(const std::vector<int>& shades, int cells) {
  const double width = kPlotWidth / cells;
  const double height = (height_ - kBottom - kTop) / cells;
  for (int cell = 0, run = 1; cell < cells * cells; cell += run) {
    run = 1;
    while ((cell + run) % cells != 0 && shades[cell + run] == shades[cell]) ++run;
    const int row = cell / cells;
    clipped_ += fmt::format(R"(<rect class="shade s{}" x="{:.2f}" y="{:.2f}" width="{:.2f}" height="{:.2f}"/>)",
                            shades[cell], kLeft + (cell % cells * width), height_ - kBottom - ((row + 1) * height),
                            (run * width) + 0.3, height + 0.3);
  }
}

void Chart::markers(const std::vector<XY>& points) {
  std::vector<XY> numbered;
  std::string plain;
  for (std::size_t index = 0; index < points.size(); ++index) {
    // Kept inside the frame, where no tick label is.
    XY at = place(points[index]);
    at = {std::clamp(at[0], kLeft + 4, kWidth - kRight), std::clamp(at[1], kTop, height_ - kBottom - 4)};
    const bool is_free = index < 99 && std::ranges::none_of(
                                           numbered,
                                           [&](XY other) {
                                             return std::max(std::fabs(at[0] - other[0]), std::fabs(at[1] - other[1])) <
                                                    1.7 * kMarkerRadius;
                                           });
    (is_free ? overlay_ : plain) +=
        fmt::format(R"(<circle class="marker" cx="{:.1f}" cy="{:.1f}" r="{}"><title>point {}</title></circle>)", at[0],
                    at[1], is_free ? kMarkerRadius : 5, index + 1);
    if (!is_free) continue;
    numbered.push_back(at);
    overlay_ += fmt::format(R"(<text class="number" x="{:.1f}" y="{:.1f}">{}</text>)", at[0], at[1] + 4, index + 1);
  }
  overlay_.insert(0, plain);
}

std::string Chart::axes() const {
  const double bottom = height_ - kBottom;
  std::string text = fmt::format(R"(<rect class="frame" x="{}" y="{}" width="{}" height="{}"/>)", kLeft, kTop,
                                 kPlotWidth, bottom - kTop);
  const Ticks across = make_ticks(x_);
  for (std::size_t index = 0; index < across.values.size(); ++index) {
    text += fmt::format(R"(<path class="frame" d="M{0:.1f} {1}v4"/><text x="{0:.1f}" y="{2}">{3}</text>)",
                        place({across.values[index], 0})[0], bottom, bottom + 19, across.labels[index]);
  }
  const Ticks up = make_ticks(y_);
  for (std::size_t index = 0; index < up.values.size(); ++index) {
    const double level = place({0, up.values[index]})[1];
    text += fmt::format(R"(<path class="frame" d="M{} {:.1f}h-4"/><text class="left" x="{}" y="{:.1f}">{}</text>)",
                        kLeft, level, kLeft - 7, level + 3.5, up.labels[index]);
  }
  return text +
         fmt::format(
             R"svg(<text class="label" x="{}" y="{}">{}</text><text class="label" transform="translate(11 {})rotate(-90)">{}</text>)svg",
             kLeft + (kPlotWidth / 2), height_ - 5, escape_html(across.axis_label), (kTop + bottom) / 2,
             escape_html(up.axis_label));
}

std::string Chart::svg(const std::string& description) const {
  return fmt::format(
      R"(<svg viewBox="0 0 {0} {1}" role="img" aria-label="{2}"><svg x="{3}" y="{4}" width="{5}" height="{6}" viewBox="{3} {4} {5} {6}">{7}</svg>{8}{9}</svg>)",
      kWidth, height_, escape_html(description), kLeft, kTop, kPlotWidth, height_ - kBottom - kTop, clipped_, axes(),
      overlay_);
}

}  // namespace dsml::report
