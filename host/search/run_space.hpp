// The runs that a design may have: any experiment's, within its parameters' bounds, that look safe.
#pragma once

#include "host/search/design_space.hpp"
#include "host/search/run_margins.hpp"

namespace dsml::engine {

class RunSpace : public DesignSpace {
 public:
  explicit RunSpace(const Plant& plant);

  void adapt(const Sampling& sampling) override;
  void set_caution(int level) override { caution_ = level; }
  [[nodiscard]] int most_items() const override;
  [[nodiscard]] bool has_room_for(const Design& design) const override;
  [[nodiscard]] Bounds bounds(const Item& run, int axis) const override { return bounds_[run.experiment][axis]; }
  [[nodiscard]] double scale(const Item& run, int axis) const override;
  [[nodiscard]] Design retreat(Design design) override;
  void annotate(const Design& /*design*/, DesignTable& table) const override { table.free = free_; }
  [[nodiscard]] std::optional<Item> random_item(numeric::Random& random) override;
  /// However few runs an experiment has, each has its share of them.
  [[nodiscard]] std::vector<Item> choices(const Spots& spots, int count, numeric::Random& random) override;

 private:
  [[nodiscard]] const Plan& plan() const override { return simulator_->plan(); }
  [[nodiscard]] Footprint footprint(const Item& run) override;
  [[nodiscard]] bool meets_limits(const Item& run) const override;
  [[nodiscard]] std::optional<Excess> find_excess(const Item& run) const override;

  [[nodiscard]] const std::vector<double>& excesses(const Item& run) const;
  /// Each parameter is at one of its bounds with probability `extreme`.
  [[nodiscard]] Item random_run(int experiment, double extreme, numeric::Random& random) const;
  [[nodiscard]] std::vector<Item> find_safe_runs(int experiment, int wanted) const;
  /// Some safe runs, spread over all experiments.
  const std::vector<Item>& catalogue();

  const Plant& plant_;
  const Simulator* simulator_ = nullptr;
  double risk_;
  int caution_ = 0;
  std::vector<std::vector<Bounds>> bounds_;  ///< of each experiment's parameters
  std::vector<std::string> free_;            ///< the parameters that change nothing in any experiment
  std::unique_ptr<RunMargins> margins_;
  std::map<int, std::vector<Item>> catalogues_;  ///< by caution
  std::map<Item, Footprint> footprints_;
};

}  // namespace dsml::engine
