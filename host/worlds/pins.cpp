#include "host/worlds/pins.hpp"

namespace dsml::engine {
namespace {

constexpr int kMostOwnPins = 64;
/// Of w's variance, what they leave of g.
constexpr double kPinnedTolerance = 0.25;

}  // namespace

Pins::Pins(const Sampling& sampling, const Design& design, std::shared_ptr<const Basis> basis)
    : pilot_(sampling.pilot), basis_(std::move(basis)) {
  const Plan& plan = sampling.plan();
  if (!basis_) basis_ = build_basis(pilot_, design, {kPinnedTolerance, std::min(kMostOwnPins, plan.step_count())});
  double bytes = 0;
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    places_.push_back(plan.features(gp, design.points()).stacked_on(basis_->gps[gp].points));
    bytes += sizeof(double) * std::pow(plan.process(gp).data.rows() + places_.back().rows() + 1, 2);
  }
  room_ = sampling.pool_bytes / 2 / bytes;
}

Pins::Law Pins::pin(Law law) const {
  auto& [plant, basis] = law;
  if (plant.empty()) plant = pilot_.plan().processes;
  Basis bare = basis ? *basis : Basis{};
  for (std::size_t gp = 0; gp < plant.size(); ++gp) {
    const double noise = std::max((basis ? basis : basis_)->gps[gp].noise_variance, plant[gp]->least_variance);
    Process pinned = places_[gp].rows() > 0 ? plant[gp]->observing(places_[gp], noise) : *plant[gp];
    pinned.drawn_rows = places_[gp].rows();
    plant[gp] = std::make_shared<Process>(std::move(pinned));
    if (basis) bare.gps[gp].points = Matrix(0, places_[gp].columns());
  }
  if (basis) basis = std::make_shared<Basis>(std::move(bare));
  return law;
}

void Pins::apply(std::vector<backend::Case>& cases) {
  if (static_cast<double>(known_.size()) > room_) known_.clear();
  std::vector<std::pair<const Law, Law>*> lacking;
  for (const backend::Case& own : cases) {
    if (const auto [entry, is_new] = known_.try_emplace({own.plant, own.basis}); is_new) lacking.push_back(&*entry);
  }
  pilot_.threads().for_each(std::ssize(lacking), [&](std::int64_t index, int /*worker*/) {
    lacking[index]->second = pin(lacking[index]->first);
  });
  for (backend::Case& own : cases) std::tie(own.plant, own.basis) = known_.at({own.plant, own.basis});
}

}  // namespace dsml::engine
