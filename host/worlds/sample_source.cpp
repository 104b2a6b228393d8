#include "host/worlds/sample_source.hpp"

#include <utility>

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

/// A first look at a design is as many samples as this many operations buy, within limits.
constexpr double kLookCost = 2.5e8;
constexpr std::int64_t kFewestScreened = 32;
constexpr std::int64_t kMostScreened = 128;

/// Once so many certificates have failed, the search no longer trusts its tables.
constexpr int kMostWorldPools = 3;
/// Worlds are cheap, so a request gets this many for each sample that it asks for.
constexpr int kWorldsForASample = 2;
/// A batch of a descent has this many of their pairings for each sample.
constexpr double kPairingsForASample = 2.5;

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

std::int64_t SampleSource::affordable(std::int64_t fewest, std::int64_t most) const {
  return std::clamp(static_cast<std::int64_t>(kLookCost / cost_) / kCheapGroup * kCheapGroup, fewest, most);
}

ScoredDesign SampleSource::screen(const Design& design, std::int64_t done) {
  const std::int64_t first = affordable(kFewestScreened, kMostScreened);
  if (!worlds_) return scored(design, run_round({design}, done == 0 ? first : done / 2)[0]);
  const int start = worlds_->trained() + static_cast<int>(done);
  const int count = std::min(worlds_->size() - start, done == 0 ? worlds_for(first) : static_cast<int>(done));
  return {.design = design,
          .tally = tally_worlds(*worlds_, {design}, all_pairings(*worlds_, start, count, worlds_->size()))[0],
          .low_rank = true,
          .dependence = worlds_->dependence(static_cast<int>(done) + count),
          .is_final = start + count == worlds_->size()};
}

void SampleSource::focus(const Design& design, int pool, const std::vector<Bounds>& reach) {
  const bool may_freeze = !reach.empty() && pool < kMostWorldPools && sampling_.choice != Sampler::kExact;
  if (const int number = may_freeze ? pool : -1; std::exchange(worlds_number_, number) != number) {
    worlds_.reset();
    focus_.reset();
    if (may_freeze) worlds_ = WorldPool::make(sampling_, {delta_, reach, pool});
  }
  if (worlds_) {
    basis_.reset();
    cost_ = sampling_.world_cost();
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
  pins_.reset();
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

int SampleSource::worlds_for(std::int64_t samples) const {
  return static_cast<int>(
      std::min<std::int64_t>(worlds_->trained(), samples * (plan().sizes.has_mpc ? 1 : kWorldsForASample)));
}

int SampleSource::pairings_in(std::int64_t batch) const {
  if (!worlds_) return static_cast<int>((batch + group_size() - 1) / group_size());
  return static_cast<int>(static_cast<double>(batch) * (plan().sizes.has_mpc ? 1 : kPairingsForASample));
}

Pairings SampleSource::freeze(std::int64_t worlds, std::int64_t batch) {
  if (worlds_) return all_pairings(*worlds_, 0, worlds_for(worlds), worlds_->trained());
  const Samples samples = fresh(worlds);
  // Draws their kernels side by side.
  cases({}, samples);
  const std::int64_t each = worlds <= batch ? worlds : group_size();
  Pairings pairings;
  for (std::int64_t done = 0; done < worlds; done += each) {
    const std::int64_t count = std::min(each, worlds - done);
    pairings.push_back({0, samples.first + done, count, static_cast<double>(count) / static_cast<double>(worlds)});
  }
  return pairings;
}

std::vector<Tally> SampleSource::run_frozen(const std::vector<Trial>& trials, bool with_gradient) {
  Request request{.gradient = with_gradient, .gradient_limit = kGradientLimit, .is_rough = true};
  std::vector<std::size_t> ends;
  for (const Trial& trial : trials) {
    for (const Pairing& pairing : *trial.pairings) {
      std::ranges::move(cases(trial.design, {pairing.world, pairing.samples}), std::back_inserter(request.cases));
      ends.push_back(request.cases.size());
    }
  }
  // Runs come after the basis, and so leave the tasks' g as it is.
  if (!plan().joint && plan().experiments.empty() && plan().sizes.draws_unknown && !plan().gps.empty()) {
    if (!pins_) pins_.emplace(sampling_, focus_.value_or(Design{}), basis_);
    pins_->apply(request.cases);
  }
  const std::vector<Tally> tallies = sampling_.backend.run(request);
  std::vector<Tally> totals;
  totals.reserve(ends.size());
  for (std::size_t first = 0; const std::size_t end : ends) {
    totals.push_back(backend::total(std::span(tallies).subspan(first, end - first)));
    first = end;
  }
  return totals;
}

std::vector<Pass> SampleSource::pass(const std::vector<Trial>& trials, bool with_gradient) {
  if (worlds_) return pass_over_tables(*worlds_, trials, with_gradient);
  const std::vector<Tally> tallies = run_frozen(trials, with_gradient);
  std::vector<Pass> passes;
  for (auto tally = tallies.begin(); const Trial& trial : trials) {
    Pass& own = passes.emplace_back();
    for (const Pairing& pairing : *trial.pairings) {
      own.loss += pairing.weight * own.losses.emplace_back(tally->loss());
      const std::vector<double> slopes = tally++->gradient();
      own.gradient.resize(slopes.size());
      for (std::size_t slot = 0; slot < slopes.size(); ++slot) own.gradient[slot] += pairing.weight * slopes[slot];
    }
  }
  return passes;
}

Tally SampleSource::tally(const Design& design, const Pairings& worlds) {
  return worlds_ ? tally_worlds(*worlds_, {design}, worlds)[0] : backend::total(run_frozen({{design, &worlds}}, false));
}

std::vector<Tally> SampleSource::run_each(const std::vector<Design>& designs, Samples samples) {
  if (worlds_) {
    const int end = worlds_->trained();
    const auto first = static_cast<int>(samples.first * kWorldsForASample % end);
    return tally_worlds(*worlds_, designs, all_pairings(*worlds_, first, worlds_for(samples.count), end));
  }
  Request request{.is_rough = true};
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

std::vector<Tally> SampleSource::run_round(const std::vector<Design>& designs, std::int64_t least) {
  const std::int64_t free_each = sampling_.free_samples(cost_) / std::max<std::int64_t>(1, std::ssize(designs));
  return run_each(designs, fresh(std::max(least, free_each)));
}

void SampleSource::trace(const Design& design, Samples samples, const Simulator::Visitor& visit) {
  pilot().trace({cases(design, samples)}, visit);
}

}  // namespace dsml::engine
