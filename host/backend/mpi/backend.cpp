#include "host/backend/mpi/backend.hpp"

#include <algorithm>
#include <bit>
#include <chrono>

#include "host/numeric/hash.hpp"

namespace dsml::backend {
namespace {

/// On CPUs a request goes in rounds, so that the shares can follow the ranks' speeds. Rounds start with
/// this many samples for each rank, and double until they take this long.
constexpr std::int64_t kFirstRoundSamples = 128;
constexpr std::int64_t kRoundMicroseconds = 200'000;

/// The samples at positions [begin, end) among all of the request's. Cases outside that stay, with none.
Request slice(Request request, std::int64_t begin, std::int64_t end) {
  for (Case& own : request.cases) {
    const std::int64_t all = own.count;
    const std::int64_t skipped = std::clamp<std::int64_t>(begin, 0, all);
    own.first += skipped;
    own.count = std::clamp<std::int64_t>(end, 0, all) - skipped;
    begin -= all;
    end -= all;
  }
  return request;
}

}  // namespace

std::vector<Tally> MpiBackend::run_round(const Request& request, std::int64_t first, std::int64_t count,
                                         std::vector<std::int64_t>& microseconds) {
  const auto start = std::chrono::steady_clock::now();
  std::vector<Tally> tallies = local_.run(slice(request, first + balancer_.boundary(count, group_.rank()),
                                                first + balancer_.boundary(count, group_.rank() + 1)));
  const auto elapsed = std::chrono::steady_clock::now() - start;

  // The times ride before the totals, in the same message.
  std::vector<std::int64_t> message(group_.size());
  message[group_.rank()] = std::chrono::duration_cast<std::chrono::microseconds>(elapsed).count();
  for (const Tally& tally : tallies) message.insert(message.end(), tally.counts().begin(), tally.counts().end());
  numeric::Hash step;
  for (const Case& own : request.cases) {
    for (const engine::Item& item : own.design.items) step.add_all(item.values);
    step.add_bits(own.first);
    step.add_bits(own.count);
  }
  step.add_bits(message.size());
  group_.sum(step.value(), message);

  auto next = message.begin() + group_.size();
  microseconds.assign(message.begin(), next);
  for (Tally& tally : tallies) {
    std::copy_n(next, tally.counts().size(), tally.counts().begin());
    next += std::ssize(tally.counts());
  }
  return tallies;
}

std::vector<Tally> MpiBackend::run(const Request& request) {
  if (group_.size() == 1) return local_.run(request);
  if (!any_gpu_) any_gpu_ = group_.any(is_gpu_);
  const std::int64_t samples = request.samples();
  std::vector<std::int64_t> microseconds;
  // A GPU wants large batches, and may round differently from its neighbour, which would let the
  // clock into the result.
  if (*any_gpu_ || samples == 0) return run_round(request, 0, samples, microseconds);

  std::vector<Tally> totals;
  std::int64_t wanted = kFirstRoundSamples * group_.size();
  for (std::int64_t done = 0; done < samples;) {
    const std::int64_t count = samples - done < 2 * wanted ? samples - done : wanted;
    const std::vector<Tally> tallies = run_round(request, done, count, microseconds);
    balancer_.record(count, microseconds);
    if (std::ranges::max(microseconds) < kRoundMicroseconds) wanted *= 2;
    for (std::size_t place = 0; place < totals.size(); ++place) totals[place].add(tallies[place]);
    if (done == 0) totals = tallies;
    done += count;
  }
  return totals;
}

void MpiBackend::run_worlds(const WorldRequest& request, BatchRange range, std::span<double> results) {
  const auto boundary = [&](std::int64_t rank) {
    return range.first + static_cast<int>(rank * range.count / group_.size());
  };
  if (group_.size() == 1) {
    local_.run_worlds(request, range, results);
    return;
  }
  // Each result is one rank's, and zero bits on the others, so a sum of integers hands it round unchanged.
  std::vector<double> own(results.size());
  local_.run_worlds(request, {boundary(group_.rank()), boundary(group_.rank() + 1) - boundary(group_.rank())}, own);
  std::vector<std::int64_t> message(own.size());
  std::ranges::transform(own, message.begin(), std::bit_cast<std::int64_t, double>);
  group_.sum(message.size(), message);
  for (std::size_t slot = 0; slot < message.size(); ++slot) {
    if (message[slot] != 0) results[slot] = std::bit_cast<double>(message[slot]);
  }
}

}  // namespace dsml::backend
