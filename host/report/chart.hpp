// A small plot in SVG. Its looks are in the report's style sheet, by class.
#pragma once

#include <string>
#include <vector>

#include "host/report/figures.hpp"

namespace dsml::report {

std::string escape_html(const std::string& text);

struct Axis {
  std::string label;
  Bounds range;
  bool whole_numbers = false;
};

/// Coordinates are those of the data. Whatever lies outside the axes is cut off.
class Chart {
 public:
  Chart(Axis x, Axis y, double height = 260);

  void line(const std::vector<XY>& points, const std::string& style);
  void area(const std::vector<double>& x, const std::vector<double>& low, const std::vector<double>& high,
            const std::string& style);
  void dots(const std::vector<XY>& points, double radius, const std::string& style);
  /// `shades` has a whole number for each cell of a square grid over the axes; x varies fastest.
  void grid(const std::vector<int>& shades, int cells);
  /// Numbered discs. One that would hide another's number is drawn as a plain dot.
  void markers(const std::vector<XY>& points);

  [[nodiscard]] std::string svg(const std::string& description) const;

 private:
  [[nodiscard]] XY place(XY point) const;
  [[nodiscard]] std::string path(const std::vector<XY>& points) const;
  [[nodiscard]] std::string axes() const;

  Axis x_;
  Axis y_;
  double height_;
  std::string clipped_;
  std::string overlay_;
};

}  // namespace dsml::report
