// What a problem's designs are made of: runs if it has experiments, and else points. Users have them as tables.
#pragma once

#include "host/design/design.hpp"
#include "host/plant/plant.hpp"

namespace dsml::engine {

/// A design as users have it.
using DesignTable = dsml::Design;

inline constexpr const char* kPointsNeedStates =
    "a hidden state can be neither set nor read, so no point can be measured";

class Menu {
 public:
  /// The plant must outlive it.
  explicit Menu(const Plant& plant);

  /// That some run breaks its limits. None for points, which take no risk.
  [[nodiscard]] std::optional<double> risk() const;
  [[nodiscard]] const std::vector<std::string>& experiments() const { return experiments_; }
  /// A design's runs as tasks, with names such as "run 2: move".
  [[nodiscard]] std::vector<Task> tasks_of(const Design& design) const;

  /// Throws InputError at a value that is missing or out of place.
  [[nodiscard]] Design read(const DesignTable& table) const;
  [[nodiscard]] DesignTable tabulate(const Design& design) const;
  /// The same two for points, whatever the problem offers.
  [[nodiscard]] Design read_points(const DesignTable& table) const;
  [[nodiscard]] DesignTable tabulate_points(const Design& design) const;
  [[nodiscard]] DesignTable load(const std::filesystem::path& path) const;

  /// A table as C has it, in numbers alone. A run starts with the number of its experiment.
  [[nodiscard]] std::vector<std::string> columns() const;
  [[nodiscard]] std::vector<double> to_numbers(const DesignTable& table) const;
  [[nodiscard]] DesignTable from_numbers(std::span<const double> numbers) const;

  /// A design as checkpoints have it: each run is the number of its experiment and its values, padded with zeros.
  [[nodiscard]] std::vector<double> pack(const Design& design) const;
  [[nodiscard]] Design unpack(std::span<const double> numbers) const;

 private:
  [[nodiscard]] std::size_t packed_width() const;
  [[nodiscard]] Item read_run(const DesignTable& table, std::size_t row, const std::string& name,
                              const std::string& where) const;
  [[nodiscard]] DesignTable load_points(const std::filesystem::path& path) const;

  const Plant& plant_;
  std::vector<std::string> experiments_;
};

}  // namespace dsml::engine
