// The numbers behind the report's figures.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "dsml/problem.hpp"

namespace dsml::report {

using XY = std::array<double, 2>;

inline std::vector<XY> pair_up(const std::vector<double>& x, const std::vector<double>& y) {
  std::vector<XY> points(x.size());
  for (std::size_t index = 0; index < x.size(); ++index) points[index] = {x[index], y[index]};
  return points;
}

/// The 1st, 25th, 50th, 75th and 99th percentiles over the samples, at some of the steps.
struct Band {
  std::vector<double> steps{};
  std::array<std::vector<double>, 5> levels{};
};

struct Course {
  std::string task;
  std::string quantity;
  Band before;
  Band after;
};

/// One or two features, over design.bounds or else over where the plant has been and will go.
struct Map {
  std::vector<std::string> names{};
  std::vector<Bounds> bounds{};
  int cells = 0;  ///< along each axis
  std::vector<double>
      uncertainty{};  ///< before measuring, the largest spread of g over the noise std; x varies fastest
  std::vector<XY> data{};
  std::vector<std::vector<XY>> paths{};  ///< the nominal rollout of each task
  std::vector<std::vector<XY>> runs{};   ///< the same of each run
  std::vector<XY> locations{};           ///< of the points, or where each run ends
};

/// One state's g along one feature, before measuring, with the others where the tasks mostly have them.
struct Slice {
  std::string state;
  std::string feature;
  std::vector<double> positions;
  std::vector<double> mean;  ///< the controller's
  std::vector<double> lower{};
  std::vector<double> upper{};
};

struct Figures {
  int samples = 0;
  bool maps_are_slices = false;
  std::vector<Map> maps{};
  std::vector<Slice> slices{};
  std::vector<Course> constraints{};
  std::vector<Course> variables{};
  // These have no `before`.
  std::vector<Course> run_constraints{};
  std::vector<Course> run_variables{};
};

}  // namespace dsml::report
