// Splits a log's rows into the runs that it records.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/io/table.hpp"

namespace dsml::engine {

/// One column, with NaN where a row has no sample of it.
struct Signal {
  enum class Kind : std::uint8_t {
    kState,       ///< moves smoothly between its samples
    kInput,       ///< held until its next sample
    kDerivative,  ///< of the values, by time
    kReading,     ///< as a state, but nothing is made up between the samples of a slow sensor
  };

  std::string header;
  Kind kind;
  std::vector<double> values;
};

struct Log {
  const io::Table& table;
  std::vector<Signal> signals{};
  std::optional<std::vector<double>> times{};
  std::vector<std::string> labels{};  ///< of each row's run, if a column gives them
};

/// True if the rows are one run but for their order: the newest comes first, or they are an even series that is mixed
/// up.
bool is_out_of_order(const std::vector<double>& times, const io::Table& table);

/// The rows of each run, in order. With times, a row that has none is left out. Throws InputError where time runs
/// backwards without restarting.
std::vector<std::vector<int>> split_into_runs(const Log& log);

}  // namespace dsml::engine
