#include "host/worlds/sample_source.hpp"

#include <utility>

#include "host/worlds/passes.hpp"

namespace dsml::engine {
namespace {

/// Below this, building a basis takes longer than it saves.
constexpr double kCheapSample = 1.5e6;
constexpr double kWorthwhileShare = 0.7;
constexpr int kTrialSamples = 32;
/// The search only ranks designs, so it can neglect more than a certificate may,
constexpr double kSearchTolerance = 0.03;
/// and more still where what it neglects is drawn as noise.
constexpr double kPoolTolerance = 0.25;
/// A chaotic rollout has a huge gradient that says nothing about the others.
constexpr double kGradientLimit = 8;

/// The pool holds this many kernels that fail, on average, for a design that is just at the target.
constexpr double kPoolFailures = 4;
constexpr double kSmallestPool = 64;
constexpr double kLargestPool = 4096;
constexpr double kPoolBytes = 4e8;
/// Samples under one kernel: a full tile if they are cheap beside the case's own rows, else few.
constexpr int kCheapGroup = 8;
constexpr int kDearGroup = 2;

/// Once so many certificates have failed, the search no longer trusts its tables.
constexpr int kMostWorldPools = 2;
/// Worlds are cheap, so a request gets this many for each sample that it asks for.
constexpr int kWorldsForASample = 2;
constexpr double kWorldStepCost = 1000;

}  // namespace

SampleSource::SampleSource(const Sampling& sampling, double delta, std::uint64_t* next_sample)
    : sampling_(sampling), next_sample_(next_sample), delta_(delta) {
  if (!sampling.plants.varies()) return;
  const double fitting = kPoolBytes / static_cast<double>(sampling.plants.kernel_bytes());
  pool_size_ = static_cast<int>(std::clamp(std::min(kPoolFailures / delta, fitting), kSmallestPool, kLargestPool));
  stream_.emplace(sampling.plants, kernels::Stream::kSearch, pool_number_);
}

int SampleSource::group_size() const {
  if (sampling_.question == Question::kSafety) return kDearGroup;
  return is_low_rank() || sampling_.sample_cost({}) < kDearSample ? kCheapGroup : kDearGroup;
}

ScoredDesign SampleSource::screen_on_worlds(const Design& design, int count) const {
  const int most = worlds_->size() - worlds_->trained();
  count = std::min(count, most);
  const Tally tally =
      tally_worlds(*worlds_, design, all_pairings(*worlds_, worlds_->trained(), count, worlds_->size()), false);
  return {.design = design,
          .tally = tally,
          .low_rank = true,
          .dependence = worlds_->dependence(count),
          .is_final = count == most};
}

void SampleSource::focus(const Design& design, int pool, const std::vector<Bounds>& reach) {
  const bool may_freeze = !reach.empty() && pool < kMostWorldPools && sampling_.choice != Sampler::kExact &&
                          sampling_.width == 1 && sampling_.sample_cost({}) >= kCheapSample;
  if (const int number = may_freeze ? pool : -1; std::exchange(worlds_number_, number) != number) {
    worlds_.reset();
    focus_.reset();
    if (may_freeze) worlds_ = WorldPool::make(sampling_, {delta_, reach, pool});
  }
  if (worlds_) {
    basis_.reset();
    cost_ = kWorldStepCost * plan().step_count();
    return;
  }
  if (sampling_.plants.varies() && std::exchange(pool_number_, pool) != pool) {
    stream_.emplace(sampling_.plants, kernels::Stream::kSearch, pool);
    pool_.clear();
    focus_.reset();
  }
  if (focus_ == design) return;
  focus_.reset();
  choose_sampler(design);
  focus_ = design;
}

void SampleSource::choose_sampler(const Design& design) {
  const DesignSize size = design.sizes();
  const Sampler choice = sampling_.choice;
  basis_.reset();
  pool_bases_.assign(pool_size_, nullptr);
  cost_ = sampling_.sample_cost(size);
  if (choice == Sampler::kExact || (choice == Sampler::kAuto && cost_ < kCheapSample)) return;

  BasisOptions options;
  if (choice == Sampler::kAuto) {
    options.loose_tolerance = kSearchTolerance;
    // With more basis rows than steps, the exact sampler is the lower rank.
    options.max_points = std::min(options.max_points, plan().step_count());
  }
  if (sampling_.plants.varies()) options.loose_tolerance = kPoolTolerance;
  basis_ = build_basis(pilot(), design, options);
  const Tally trial = backend::total(pilot().run({cases(design, {1U << 20U, kTrialSamples}, kernels::Stream::kPilot)}));
  const double cost = sampling_.sample_cost(size, basis_.get(), trial.exact_steps());
  if (choice == Sampler::kLowRank || cost < kWorthwhileShare * cost_) {
    cost_ = cost;
  } else {
    basis_.reset();
  }
}

Samples SampleSource::fresh(std::int64_t count) {
  const std::int64_t taken = !sampling_.plants.varies() ? count : (count + kCheapGroup - 1) / kCheapGroup * kCheapGroup;
  return {std::exchange(*next_sample_, *next_sample_ + taken), count};
}

std::vector<backend::Case> SampleSource::spread_over_pool(const backend::Case& samples, std::int64_t position) {
  if (!stream_) return {samples};
  std::vector<backend::Case> spread = split_into_groups(samples, position, group_size());
  const std::int64_t first = position / group_size() % pool_size_;
  const auto missing =
      static_cast<int>(std::min<std::int64_t>(first + std::ssize(spread), pool_size_) - std::ssize(pool_));
  if (missing > 0) {
    std::ranges::move(stream_->draw(std::ssize(pool_), missing, pilot().threads()), std::back_inserter(pool_));
  }
  for (std::size_t index = 0; index < spread.size(); ++index) spread[index].plant = pool_[(first + index) % pool_size_];
  return spread;
}

std::vector<backend::Case> SampleSource::cases(const Design& design, Samples samples, kernels::Stream stream) {
  const auto position = static_cast<std::int64_t>(stream == kernels::Stream::kSearch ? samples.first : 0);
  std::vector<backend::Case> spread = spread_over_pool(
      {design, kernels::sample_number(stream, samples.first), samples.count, basis_, {}, sampling_.question}, position);
  if (!stream_ || !basis_) return spread;

  const auto kernel_of = [&](std::int64_t index) { return ((position / group_size()) + index) % pool_size_; };
  std::vector<std::int64_t> lacking;
  for (std::int64_t index = 0; index < std::min<std::int64_t>(std::ssize(spread), pool_size_); ++index) {
    if (!pool_bases_[kernel_of(index)]) lacking.push_back(kernel_of(index));
  }
  pilot().threads().for_each(std::ssize(lacking), [&](std::int64_t index, int /*worker*/) {
    pool_bases_[lacking[index]] = adapt_basis(plan(), *basis_, pool_[lacking[index]]);
  });
  for (std::int64_t index = 0; index < std::ssize(spread); ++index) spread[index].basis = pool_bases_[kernel_of(index)];
  return spread;
}

std::vector<Tally> SampleSource::run_each(const std::vector<Design>& designs, Samples samples, bool gradient) {
  if (worlds_) {
    const int end = worlds_->trained();
    const std::vector<Pairing> pairings =
        all_pairings(*worlds_, static_cast<int>(samples.first * kWorldsForASample % end),
                     static_cast<int>(std::min<std::int64_t>(end, samples.count * kWorldsForASample)), end);
    std::vector<Tally> totals;
    totals.reserve(designs.size());
    for (const Design& design : designs) totals.push_back(tally_worlds(*worlds_, design, pairings, gradient));
    return totals;
  }
  Request request{.gradient = gradient, .gradient_limit = kGradientLimit};
  for (const Design& design : designs) std::ranges::move(cases(design, samples), std::back_inserter(request.cases));
  const std::vector<Tally> tallies = sampling_.backend.run(request);
  const std::size_t each = tallies.size() / std::max<std::size_t>(1, designs.size());
  std::vector<Tally> totals;
  totals.reserve(designs.size());
  for (std::size_t index = 0; index < designs.size(); ++index) {
    totals.push_back(backend::total(std::span(tallies).subspan(index * each, each)).about(sampling_.question));
  }
  return totals;
}

std::vector<Tally> SampleSource::run_round(const std::vector<Design>& designs, std::int64_t least, bool gradient) {
  const std::int64_t free_each = sampling_.free_samples(cost_) / std::max<std::int64_t>(1, std::ssize(designs));
  return run_each(designs, fresh(std::max(least, free_each)), gradient);
}

void SampleSource::trace(const Design& design, Samples samples, const Simulator::Visitor& visit) {
  pilot().trace({cases(design, samples)}, visit);
}

}  // namespace dsml::engine
