#include "host/backend/ranks.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "host/numeric/hash.hpp"

namespace dsml::backend {
namespace {

constexpr std::size_t kLongestMessage = 2048;
/// Steps are compared through their sum, which must not overflow.
constexpr std::uint64_t kStepMask = (std::uint64_t{1} << 40U) - 1;
constexpr std::uint64_t kEndStep = 1;
constexpr std::uint64_t kFlagStep = 2;
/// On CPUs a request goes in rounds, so that the shares can follow the ranks' speeds. Rounds start with
/// this many samples for each rank, and double until they take this long.
constexpr std::int64_t kFirstRoundSamples = 128;
constexpr std::int64_t kRoundMicroseconds = 200'000;

}  // namespace

void Ranks::throw_agreed(const std::exception_ptr& error) {
  agreed_ = error;
  std::rethrow_exception(error);
}

bool Ranks::vote(Outcome outcome, std::uint64_t step, bool flag, const std::string& message) {
  std::vector<std::int64_t> votes(size() + 2);
  const auto own_step = static_cast<std::int64_t>(step & kStepMask);
  votes[rank()] = static_cast<std::int64_t>(outcome);
  votes[size()] = own_step;
  votes[size() + 1] = flag ? 1 : 0;
  communicator_->sum(votes);

  const auto worst = std::max_element(votes.begin(), votes.begin() + size());
  const auto verdict = static_cast<Outcome>(*worst);
  if (verdict == Outcome::kCancelled) throw_agreed(std::make_exception_ptr(Cancelled()));
  if (verdict != Outcome::kFine) {
    const auto speaker = static_cast<int>(worst - votes.begin());
    std::vector<std::int64_t> letters(kLongestMessage);
    if (speaker == rank()) std::copy_n(message.begin(), std::min(message.size(), kLongestMessage), letters.begin());
    communicator_->sum(letters);
    std::string text =
        std::count(votes.begin(), votes.begin() + size(), *worst) == size() ? "" : fmt::format("rank {}: ", speaker);
    for (std::size_t index = 0; index < letters.size() && letters[index] != 0; ++index) {
      text += static_cast<char>(letters[index]);
    }
    throw_agreed(verdict == Outcome::kBadInput ? std::make_exception_ptr(InputError(text))
                                               : std::make_exception_ptr(Error(text)));
  }
  if (votes[size()] != own_step * size()) {
    throw_agreed(std::make_exception_ptr(
        Error("the ranks are not running the same search; give them the same files, options and kind of CPU")));
  }
  return votes[size() + 1] > 0;
}

void Ranks::together(const std::function<void()>& work) {
  if (communicator_ == nullptr) {
    work();
    return;
  }
  Outcome outcome = Outcome::kFine;
  std::string message;
  try {
    work();
  } catch (const std::exception& error) {
    if (std::current_exception() == agreed_) throw;
    message = error.what();
    outcome = dynamic_cast<const InputError*>(&error) != nullptr ? Outcome::kBadInput : Outcome::kFailed;
    if (dynamic_cast<const Cancelled*>(&error) != nullptr) outcome = Outcome::kCancelled;
  }
  vote(outcome, kEndStep, false, message);
}

bool Ranks::any(bool flag) { return communicator_ == nullptr ? flag : vote(Outcome::kFine, kFlagStep, flag); }

void Ranks::sum(std::uint64_t step, std::vector<std::int64_t>& values) {
  if (communicator_ == nullptr) return;
  vote(Outcome::kFine, step);
  communicator_->sum(values);
}

Tally RankBackend::run_round(const Request& request, std::vector<std::int64_t>& microseconds) {
  Request share = request;
  const std::int64_t begin = shares_.boundary(request.count, ranks_.rank());
  share.first += begin;
  share.count = shares_.boundary(request.count, ranks_.rank() + 1) - begin;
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
  message.resize(totals + ranks_.size());
  message[totals + ranks_.rank()] = std::chrono::duration_cast<std::chrono::microseconds>(elapsed).count();
  ranks_.sum(step.value(), message);
  microseconds.assign(message.begin() + totals, message.end());
  message.resize(totals);
  return tally;
}

Tally RankBackend::run(const Request& request) {
  if (ranks_.size() == 1) return local_.run(request);
  if (!any_gpu_) any_gpu_ = ranks_.any(is_gpu_);
  std::vector<std::int64_t> microseconds;
  // A GPU wants large batches, and may round differently from its neighbour, which would let the
  // clock into the result.
  if (*any_gpu_) return run_round(request, microseconds);

  std::optional<Tally> total;
  Request round = request;
  std::int64_t wanted = kFirstRoundSamples * ranks_.size();
  for (std::int64_t left = request.count; !total || left > 0; left -= round.count, round.first += round.count) {
    round.count = left < 2 * wanted ? left : wanted;
    const Tally tally = run_round(round, microseconds);
    shares_.record(round.count, microseconds);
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
