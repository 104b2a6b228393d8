// The runs that a design may have: any experiment's, within its parameters' bounds, that look safe.
#pragma once

#include "host/search/run_margins.hpp"
#include "host/search/run_picker.hpp"

namespace dsml::engine {

class RunSpace : public DesignSpace {
 public:
  RunSpace(const Plant& plant, const Sampling& sampling);

  [[nodiscard]] int most_items() const override;
  [[nodiscard]] Bounds bounds(const Point& run, int axis) const override;
  [[nodiscard]] double scale(const Point& run, int axis) const override;

  /// Empty if it finds no safe run.
  [[nodiscard]] Point random_item(numeric::Random& random) override;
  [[nodiscard]] std::unique_ptr<Picker> picker(const Plan& plan, const Locations& design, const Spots& spots,
                                               int choices, numeric::Random& random) override;

  void set_caution(int level) override { caution_ = level; }
  [[nodiscard]] Locations retreat(Locations design) override;

  /// The parameters that change nothing in any experiment.
  [[nodiscard]] const std::vector<std::string>& free_parameters() const { return free_; }

 private:
  /// Some safe runs, spread over all experiments.
  struct Catalogue {
    std::vector<Point> runs;
    std::vector<Footprint> footprints;
  };

  [[nodiscard]] bool meets_limits(const Point& run) const override;
  [[nodiscard]] std::optional<Excess> find_excess(const Point& run) const override;
  [[nodiscard]] const std::vector<double>& excesses(const Point& run) const;

  /// Each parameter is at one of its bounds with probability `extreme`.
  [[nodiscard]] Point random_run(int experiment, double extreme, numeric::Random& random) const;
  [[nodiscard]] std::vector<Point> find_safe_runs(int experiment, int wanted) const;
  const Catalogue& catalogue();

  Sampling sampling_;
  double risk_;
  int caution_ = 0;
  std::vector<std::vector<Bounds>> bounds_;  ///< of each number of each experiment's runs
  std::vector<std::string> free_;
  std::unique_ptr<RunMargins> margins_;
  std::map<int, Catalogue> catalogues_;  ///< by caution
};

}  // namespace dsml::engine
