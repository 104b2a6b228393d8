// Cheap guesses at which run would help: its nominal path stands in for it, as so many points.
#pragma once

#include "host/search/proposals.hpp"

namespace dsml::engine {

/// For each GP, some of the places that a run passes, with noise variances that make up for the others.
struct Footprint {
  std::vector<numeric::Matrix> points{};
  std::vector<std::vector<double>> noises{};

  Footprint(const Plan& plan, const Locations& path);
};

class RunPicker : public Picker {
 public:
  /// `footprints` are those of `runs`, and must outlive it.
  RunPicker(const Plan& plan, const Locations& design, std::vector<Point> runs,
            std::vector<const Footprint*> footprints, const Pricing& pricing, const Spots& spots);

 private:
  /// One GP after the runs so far.
  struct Belief {
    Process process;
    numeric::Matrix spots;
    numeric::Matrix whitened{};
    double total = 0;  ///< variance at the spots, with noise
  };

  [[nodiscard]] double gain(int choice) const override;
  void take(int choice) override { observe(*footprints_[choice]); }
  void observe(const Footprint& footprint);
  static void look_at_spots(Belief& belief);

  std::vector<const Footprint*> footprints_;
  std::vector<Belief> beliefs_;
};

}  // namespace dsml::engine
