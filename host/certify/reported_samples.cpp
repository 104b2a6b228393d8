#include "host/certify/reported_samples.hpp"

namespace dsml::engine {
namespace {

/// Each part has its own 2^40 sample numbers.
constexpr unsigned kSampleShift = 40;
constexpr std::int64_t kRequestBytes = 200'000'000;
constexpr std::int64_t kMostGroupsAtOnce = 1024;
constexpr int kBasisTrials = 8;
/// A kernel gets a basis of its own only if its samples would cost this many operations without.
constexpr double kWorthABasis = 3e9;
constexpr int kErrorKernels = 4;
/// One task gets samples of its own if the others add this share of delta at most, and it has this share of the steps.
constexpr double kNegligibleShare = 0.1;
constexpr double kWorthLeavingOut = 0.6;
/// Under a given kernel, groups serve that alone. They pay if the design fails at least this share of delta.
constexpr int kGivenGroup = 4;
constexpr double kWorthGroups = 0.3;
/// A margin rests on the samples that show this many failures at the target, within a count and a cost.
constexpr double kMarginFailures = 40;
constexpr Bounds kMarginSamples{2000, 20'000};
constexpr double kMarginCost = 2e11;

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
  if (group_size() == 1) return {all};
  std::vector<backend::Case> groups = split_into_groups(all, first, group_size());
  if (!stream_) return groups;
  const numeric::Threads& threads = sampling_.pilot.threads();
  const std::vector<Processes> drawn = stream_->draw(first / group_size(), static_cast<int>(groups.size()), threads);
  for (std::size_t index = 0; index < groups.size(); ++index) groups[index].plant = drawn[index];
  if (sampling_.choice != Sampler::kLowRank) return groups;
  threads.for_each(std::ssize(groups), [&](std::int64_t index, int /*worker*/) {
    Simulator pilot(sampling_.plan(), sampling_.pilot.seed(), {});
    groups[index].basis = find_basis(pilot, groups[index].plant);
  });
  return groups;
}

std::int64_t ReportedSamples::most_at_once() const {
  if (group_size() == 1) return std::numeric_limits<std::int64_t>::max();
  const std::int64_t bytes = std::max<std::int64_t>(1, sampling_.plants.kernel_bytes());
  return group_size() * std::clamp<std::int64_t>(kRequestBytes / bytes, 1, kMostGroupsAtOnce);
}

std::int64_t ReportedSamples::margin_samples() const {
  const double wanted =
      std::clamp(kMarginFailures / std::ranges::min(sampling_.allowed), kMarginSamples.low, kMarginSamples.high);
  const double samples = std::min(wanted, kMarginCost / sampling_.sample_cost(design_.sizes(), fixed_basis_.get()));
  return kernels::round_up(static_cast<int>(std::ceil(samples)), group_size());
}

void ReportedSamples::concentrate(const Tally& screening, double delta) {
  const Plan& plan = sampling_.plan();
  if (sampling_.choice == Sampler::kLowRank || plan.joint || !plan.experiments.empty()) return;
  // A wide search is one whose requests are dear, and groups take two for one.
  if (!stream_ && (sampling_.width > 1 || sampling_.sample_cost({}) < kDearSample ||
                   1 - screening.probability() < kWorthGroups * delta))
    return;
  const int worst = std::ranges::min(numeric::indices(plan.sizes.task_count), {},
                                     [&](int task) { return screening.task_probability(task); });
  const double of_others = screening.task_probability(worst) - screening.probability();
  if (of_others > kNegligibleShare * delta || plan.tasks[worst].horizon > kWorthLeavingOut * plan.draw_count()) return;
  suspect_ = worst;
  if (!stream_) trials_.fill({.group_size = kGivenGroup});
}

std::vector<Tally> ReportedSamples::run(const std::vector<backend::Case>& cases, bool keeps) {
  if (!keeps) return sampling_.backend.run({cases});
  std::vector<std::uint64_t> places;
  for (const backend::Case& own : cases) {
    for (std::int64_t index = 0; index < own.count; ++index) places.push_back(own.first - first_ + index);
  }
  return sampling_.pilot.trace({cases}, [&](std::int64_t position, const Trace& trace) {
    for (int question = 0; const auto* rollouts : {&trace.tasks, &trace.runs}) {
      std::vector<double>& row = worst_[question++][places[position]];
      for (const Rollout& rollout : *rollouts) {
        for (const double value : rollout.worst()) row.push_back(rollout.last_step() < 0 ? NAN : value);
      }
    }
  });
}

Tally ReportedSamples::join(const Tally& first, const Tally& rest, std::int64_t size) const {
  using Slots = kernels::TallySlots;
  const Plan& plan = sampling_.plan();
  Tally all = first;
  std::vector<kernels::Count>& counts = all.counts();
  for (kernels::Count& count : counts) count *= size;
  if (rest.samples() == 0) return all;
  const auto count_all = [&](int slot) { counts[slot] = first.counts()[slot] + rest.counts()[slot]; };
  const Slots slots{plan.sizes.task_count, plan.sizes.constraint_count};
  for (int place = 0; place < plan.tasks[suspect_].constraint_count; ++place)
    count_all(slots.constraint(plan.tasks[suspect_].first_constraint + place));
  count_all(Slots::kTasks + suspect_);
  count_all(Slots::kDiverged);
  counts[Slots::kSuccesses] = first.successes() == 1 ? counts[Slots::kTasks + suspect_] : rest.successes();
  return all;
}

std::vector<Tally> ReportedSamples::draw(std::int64_t first, std::int64_t count, bool keeps) {
  for (auto& rows : worst_) rows.resize(keeps ? first + count : rows.size());
  std::vector<backend::Case> groups = cases(first, count);
  if (suspect_ == kernels::kEveryTask) return run(groups, keeps);
  std::vector<backend::Case> leaders = groups;
  for (backend::Case& leader : leaders) leader.count = 1;
  std::vector<Tally> tallies = run(leaders, keeps);
  std::vector<backend::Case> followers = groups;
  for (std::size_t index = 0; index < groups.size(); ++index) {
    const bool has_succeeded = tallies[index].successes() == 1;
    ++followers[index].first;
    followers[index].count =
        has_succeeded || tallies[index].task_probability(suspect_) == 0 ? groups[index].count - 1 : 0;
    if (has_succeeded) followers[index].only_task = suspect_;
  }
  const std::vector<Tally> rest = run(followers, keeps);
  for (std::size_t index = 0; index < groups.size(); ++index)
    tallies[index] = join(tallies[index], rest[index], groups[index].count);
  return tallies;
}

const std::vector<std::vector<double>>& ReportedSamples::worst(Question question, std::int64_t samples) {
  while (std::ssize(worst_[0]) < samples)
    draw(std::ssize(worst_[0]), std::min(samples - std::ssize(worst_[0]), most_at_once()), true);
  return worst_[static_cast<int>(question)];
}

ScoredDesign ReportedSamples::with_margins(Question question) {
  ScoredDesign found = scored(question);
  const std::vector<std::vector<double>>& rows = worst(question, std::min(tally_.samples(), margin_samples()));
  const double allowed = sampling_.allowed[static_cast<int>(question)];
  for (int constraint = 0; !rows.empty() && constraint < std::ssize(rows[0]); ++constraint) {
    std::vector<double> values;
    for (const std::vector<double>& row : rows) {
      if (!row.empty() && !std::isnan(row[constraint])) values.push_back(row[constraint]);
    }
    const double margin = -numeric::upper_level(values, allowed);
    // All the samples know its sign better than the first do.
    const bool holds = found.tally.constraint_probability(constraint) >= 1 - allowed - 1e-12;
    found.margins.push_back(
        holds == (margin >= 0) ? std::clamp(margin, -2 * kernels::kDivergence, 2 * kernels::kDivergence) : 0);
  }
  return found;
}

void ReportedSamples::extend_to(std::int64_t samples) {
  while (tally_.samples() < samples) {
    const std::int64_t done = tally_.samples();
    const bool keeps = sampling_.is_local && done < margin_samples();
    const std::int64_t count = std::min((keeps ? std::min(samples, margin_samples()) : samples) - done, most_at_once());
    for (const Tally& tally : draw(done, count, keeps)) {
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
