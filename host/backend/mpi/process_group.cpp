#include "host/backend/mpi/process_group.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace dsml::backend {
namespace {

constexpr std::size_t kLongestMessage = 2048;
/// Steps are compared through their sum, which must not overflow.
constexpr std::uint64_t kStepMask = (std::uint64_t{1} << 40U) - 1;
constexpr std::uint64_t kEndStep = 1;
constexpr std::uint64_t kFlagStep = 2;
constexpr std::uint64_t kGatherStep = 3;
constexpr std::size_t kLongestGathered = 400;

}  // namespace

void ProcessGroup::throw_agreed(const std::exception_ptr& error) {
  agreed_ = error;
  std::rethrow_exception(error);
}

bool ProcessGroup::vote(Outcome outcome, std::uint64_t step, bool flag, const std::string& message) {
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
    throw_agreed(
        std::make_exception_ptr(Error("the ranks are not running the same search; give them the same design, "
                                      "candidates, checkpoint and kind of CPU")));
  }
  return votes[size() + 1] > 0;
}

void ProcessGroup::together(const std::function<void()>& work) {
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

bool ProcessGroup::any(bool flag) { return communicator_ == nullptr ? flag : vote(Outcome::kFine, kFlagStep, flag); }

std::vector<std::string> ProcessGroup::gather(const std::string& text) {
  std::vector<std::int64_t> letters(size() * kLongestGathered);
  std::copy_n(text.begin(), std::min(text.size(), kLongestGathered), &letters[rank() * kLongestGathered]);
  sum(kGatherStep, letters);
  std::vector<std::string> texts(size());
  for (std::size_t index = 0; index < letters.size(); ++index) {
    if (letters[index] != 0) texts[index / kLongestGathered] += static_cast<char>(letters[index]);
  }
  return texts;
}

void ProcessGroup::sum(std::uint64_t step, std::vector<std::int64_t>& values) {
  if (communicator_ == nullptr) return;
  vote(Outcome::kFine, step);
  communicator_->sum(values);
}

}  // namespace dsml::backend
