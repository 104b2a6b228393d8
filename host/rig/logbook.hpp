// Writes a rig's logs row by row, so that nothing that was measured is lost.
#pragma once

#include <fstream>

#include "host/plant/plant.hpp"

namespace dsml::engine {

/// A log under the problem's own names. It has the columns of time and of runs that the [data] table asks for.
class LogWriter {
 public:
  /// With an empty path the rows stay in memory. Throws Error if the file is there already or cannot be written.
  LogWriter(const Plant& plant, std::filesystem::path path, bool is_point);

  void add(const std::vector<double>& row);

  /// False until it has a whole step.
  [[nodiscard]] bool has_step() const { return rows_ >= (is_point_ ? 1 : 2); }
  [[nodiscard]] const DataSource& source() const { return source_; }

 private:
  void write(const std::string& line);

  const Problem& problem_;
  bool is_point_;
  std::vector<std::string> headers_;
  DataSource source_;
  std::ofstream file_;
  int rows_ = 0;
};

}  // namespace dsml::engine
