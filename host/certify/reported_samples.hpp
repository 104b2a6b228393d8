// The samples behind a figure that is reported: exact unless the user asked for low rank, and under
// kernels that no other figure and no search has seen.
#pragma once

#include "host/certify/evidence.hpp"
#include "host/worlds/sample_source.hpp"

namespace dsml::engine {

class ReportedSamples {
 public:
  /// Sets that differ in `stream` or `part` share no sample and no kernel.
  ReportedSamples(const Sampling& sampling, Design design, kernels::Stream stream, std::uint64_t part = 0);

  /// Where `screening` shows that one task has nearly all the failures, the samples of a group save on the others.
  /// The first has all tasks. If it succeeds, the rest have that task alone, and if that task fails, they have all.
  /// If only another fails, the whole group counts as failed. A group's share of failures then has the same mean.
  void concentrate(const Tally& screening, double delta);

  [[nodiscard]] int group_size() const { return trials_[0].group_size; }

  /// Draws more, until there are `samples` in all. Every call but the last must end on a whole group.
  void extend_to(std::int64_t samples);
  [[nodiscard]] const Trials& trials() const { return trials_[static_cast<int>(sampling_.question)]; }
  [[nodiscard]] ScoredDesign scored(Question question) const;

  /// The same with its margins. Those need rollouts, so they come from the first samples, on the CPU.
  [[nodiscard]] ScoredDesign with_margins(Question question);
  /// For each of the first samples, the worst value of each constraint.
  const std::vector<std::vector<double>>& worst(Question question, std::int64_t samples);

  /// Runs samples [first, first + count) on the CPU, whether or not they have been drawn.
  void trace(std::int64_t first, std::int64_t count, const Simulator::Visitor& visit);
  /// Their cases, all at once.
  std::vector<backend::Case> cases(std::int64_t first, std::int64_t count);

  /// What the low-rank sampler neglects, under the first few kernels.
  VarianceError lowrank_error();

 private:
  /// For one of many kernels, null if low rank would not pay or would have to give up on some samples.
  [[nodiscard]] std::shared_ptr<const Basis> find_basis(Simulator& pilot, const Processes& plant) const;
  /// As many as keep the groups of one request within bounds.
  [[nodiscard]] std::int64_t most_at_once() const;

  /// How many samples the margins rest on.
  [[nodiscard]] std::int64_t margin_samples() const;
  /// If it `keeps` their worst values, it does so on the CPU.
  std::vector<Tally> run(const std::vector<backend::Case>& cases, bool keeps);
  /// A tally for each group.
  std::vector<Tally> draw(std::int64_t first, std::int64_t count, bool keeps);
  [[nodiscard]] Tally join(const Tally& first, const Tally& rest, std::int64_t size) const;

  Sampling sampling_;
  Design design_;
  std::uint64_t first_;
  std::optional<KernelStream> stream_;
  std::shared_ptr<const Basis> fixed_basis_;
  int suspect_ = kernels::kEveryTask;
  Tally tally_;
  std::array<Trials, 2> trials_;  ///< for each Question
  std::array<std::vector<std::vector<double>>, 2> worst_;
};

}  // namespace dsml::engine
