#include "host/backend/mpi/backend.hpp"

#include <algorithm>
#include <chrono>

#include "host/numeric/hash.hpp"

namespace dsml::backend {
namespace {

/// On CPUs a request goes in rounds, so that the shares can follow the ranks' speeds. Rounds start with
/// this many samples for each rank, and double until they take this long.
constexpr std::int64_t kFirstRoundSamples = 128;
constexpr std::int64_t kRoundMicroseconds = 200'000;

}  // namespace

Tally MpiBackend::run_round(const Request& request, std::vector<std::int64_t>& microseconds) {
  Request share = request;
  const std::int64_t begin = balancer_.boundary(request.count, group_.rank());
  share.first += begin;
  share.count = balancer_.boundary(request.count, group_.rank() + 1) - begin;
  const auto start = std::chrono::steady_clock::now();
  Tally tally = local_.run(share);
  const auto elapsed = std::chrono::steady_clock::now() - start;

  numeric::Hash step;
  step.add_all(request.design);
  step.add_bits(request.first);
  step.add_bits(request.count);
  step.add_bits(tally.counts().size());
  // The times ride behind the totals, in the same message.
  std::vector<std::int64_t>& message = tally.counts();
  const std::ptrdiff_t totals = std::ssize(message);
  message.resize(totals + group_.size());
  message[totals + group_.rank()] = std::chrono::duration_cast<std::chrono::microseconds>(elapsed).count();
  group_.sum(step.value(), message);
  microseconds.assign(message.begin() + totals, message.end());
  message.resize(totals);
  return tally;
}

Tally MpiBackend::run(const Request& request) {
  if (group_.size() == 1) return local_.run(request);
  if (!any_gpu_) any_gpu_ = group_.any(is_gpu_);
  std::vector<std::int64_t> microseconds;
  // A GPU wants large batches, and may round differently from its neighbour, which would let the
  // clock into the result.
  if (*any_gpu_) return run_round(request, microseconds);

  std::optional<Tally> total;
  Request round = request;
  std::int64_t wanted = kFirstRoundSamples * group_.size();
  for (std::int64_t left = request.count; !total || left > 0; left -= round.count, round.first += round.count) {
    round.count = left < 2 * wanted ? left : wanted;
    const Tally tally = run_round(round, microseconds);
    balancer_.record(round.count, microseconds);
    if (std::ranges::max(microseconds) < kRoundMicroseconds) wanted *= 2;
    if (total) {
      total->add(tally);
    } else {
      total = tally;
    }
  }
  return *total;
}

}  // namespace dsml::backend
