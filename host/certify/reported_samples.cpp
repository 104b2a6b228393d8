#include "host/certify/reported_samples.hpp"

namespace dsml::engine {
namespace {

/// Each part has its own 2^40 sample numbers.
constexpr unsigned kSampleShift = 40;
constexpr std::int64_t kRequestBytes = 200'000'000;
constexpr std::int64_t kMostKernelsAtOnce = 1024;
constexpr int kBasisTrials = 8;
/// A kernel gets a basis of its own only if its samples would cost this many operations without.
constexpr double kWorthABasis = 3e9;
constexpr int kErrorKernels = 4;

}  // namespace

ReportedSamples::ReportedSamples(const Sampling& sampling, Design design, kernels::Stream stream, std::uint64_t part)
    : sampling_(sampling),
      design_(std::move(design)),
      first_(kernels::sample_number(stream, part << kSampleShift)),
      tally_(sampling.plan(), design_) {
  trials_.fill({.group_size = sampling.group_size()});
  if (sampling.plants.varies()) {
    stream_.emplace(sampling.plants, stream, part);
  } else if (sampling.choice == Sampler::kLowRank) {
    fixed_basis_ = find_basis(sampling.pilot, {});
  }
}

std::shared_ptr<const Basis> ReportedSamples::find_basis(Simulator& pilot, const Processes& plant) const {
  const DesignSize size = design_.sizes();
  const double exact_cost = sampling_.sample_cost(size);
  BasisOptions options{.plant = plant};
  if (stream_) {
    if (sampling_.group_size() * exact_cost < kWorthABasis) return nullptr;
    options.max_points = std::min(options.max_points, sampling_.plan().draw_count() / 2);
  }
  std::shared_ptr<const Basis> basis = build_basis(pilot, design_, options);
  if (!stream_) return basis;
  const Tally trial = pilot.run(
      {{{design_, kernels::sample_number(kernels::Stream::kPilot, 1U << 20U), kBasisTrials, basis, plant}}})[0];
  const bool pays = sampling_.sample_cost(size, basis.get(), trial.exact_steps()) < exact_cost;
  return pays && trial.abandoned() == 0 ? basis : nullptr;
}

std::vector<backend::Case> ReportedSamples::cases(std::int64_t first, std::int64_t count) {
  const backend::Case all{design_, first_ + first, count, fixed_basis_, {}, sampling_.question};
  if (!stream_) return {all};
  const numeric::Threads& threads = sampling_.pilot.threads();
  std::vector<backend::Case> groups = split_into_groups(all, first, sampling_.group_size());
  const std::vector<Processes> drawn =
      stream_->draw(first / sampling_.group_size(), static_cast<int>(groups.size()), threads);
  for (std::size_t index = 0; index < groups.size(); ++index) groups[index].plant = drawn[index];
  if (sampling_.choice != Sampler::kLowRank) return groups;
  threads.for_each(std::ssize(groups), [&](std::int64_t index, int /*worker*/) {
    Simulator pilot(sampling_.plan(), sampling_.pilot.seed(), {});
    groups[index].basis = find_basis(pilot, groups[index].plant);
  });
  return groups;
}

std::int64_t ReportedSamples::most_at_once() const {
  if (!stream_) return std::numeric_limits<std::int64_t>::max();
  return sampling_.group_size() *
         std::clamp<std::int64_t>(kRequestBytes / sampling_.plants.kernel_bytes(), 1, kMostKernelsAtOnce);
}

void ReportedSamples::extend_to(std::int64_t samples) {
  while (tally_.samples() < samples) {
    for (const Tally& tally :
         sampling_.backend.run({cases(tally_.samples(), std::min(samples - tally_.samples(), most_at_once()))})) {
      tally_.add(tally);
      for (const Question question : {Question::kSuccess, Question::kSafety}) {
        trials_[static_cast<int>(question)].add(tally.samples() - tally.about(question).successes(), tally.samples());
      }
    }
  }
}

ScoredDesign ReportedSamples::scored(Question question) const {
  const bool low_rank = question == Question::kSuccess && sampling_.choice == Sampler::kLowRank;
  return {design_, tally_.about(question), low_rank, trials_[static_cast<int>(question)].share().dependence, true};
}

void ReportedSamples::trace(std::int64_t first, std::int64_t count, const Simulator::Visitor& visit) {
  for (std::int64_t done = 0; done < count;) {
    const std::int64_t part = std::min(count - done, most_at_once());
    sampling_.pilot.trace({cases(first + done, part)},
                          [&](std::int64_t position, const Trace& trace) { visit(done + position, trace); });
    done += part;
  }
}

VarianceError ReportedSamples::lowrank_error() {
  const std::vector<backend::Case> some = cases(0, std::int64_t{kErrorKernels} * sampling_.group_size());
  VarianceError all;
  for (const backend::Case& own : some) {
    if (!own.basis) continue;
    const VarianceError error = measure_error(sampling_.pilot, own);
    all = {all.mean + (error.mean / static_cast<double>(some.size())), std::max(all.largest, error.largest)};
  }
  return all;
}

}  // namespace dsml::engine
