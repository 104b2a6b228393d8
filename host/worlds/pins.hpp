// Freezes the g of ordinary samples, for the points that tables do not serve.
//
// A sample draws g at the design's points first, so moving one changes all of its g. Here it draws g at fixed places
// before that. Its law is the same, and its loss is then a smooth function of the design, whose slopes the adjoint
// gives.
#pragma once

#include "host/sampling/sampling.hpp"

namespace dsml::engine {

class Pins {
 public:
  /// For designs like this one. Without a `basis`, it finds places of its own.
  Pins(const Sampling& sampling, const Design& design, std::shared_ptr<const Basis> basis);

  void apply(std::vector<backend::Case>& cases);

 private:
  using Law = std::pair<Processes, std::shared_ptr<const Basis>>;

  [[nodiscard]] Law pin(Law law) const;

  Simulator& pilot_;
  std::vector<Matrix> places_;
  std::shared_ptr<const Basis> basis_;
  double room_;
  std::map<Law, Law> known_;
};

}  // namespace dsml::engine
