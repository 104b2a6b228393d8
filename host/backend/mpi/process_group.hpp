// Keeps the processes of a Communicator in step.
//
// Every rank runs the same search. Before each exchange the ranks vote in a message of fixed size,
// and a rank that fails casts that vote on its way out. So the others never wait for it in vain.
#pragma once

#include <exception>
#include <functional>
#include <string>
#include <vector>

#include "dsml/error.hpp"
#include "dsml/options.hpp"

namespace dsml::backend {

class ProcessGroup {
 public:
  /// Null for a process on its own.
  explicit ProcessGroup(Communicator* communicator)
      : communicator_(communicator != nullptr && communicator->size() > 1 ? communicator : nullptr) {}

  [[nodiscard]] int rank() const { return communicator_ == nullptr ? 0 : communicator_->rank(); }
  [[nodiscard]] int size() const { return communicator_ == nullptr ? 1 : communicator_->size(); }

  /// Runs `work` on every rank. If it throws on any, it throws the same on all.
  void together(const std::function<void()>& work);

  /// True if `flag` is true on any rank.
  bool any(bool flag);

  /// Every rank's text, cut to a few hundred bytes.
  std::vector<std::string> gather(const std::string& text);

  /// Throws unless every rank is at the same `step`.
  void sum(std::uint64_t step, std::vector<std::int64_t>& values);

 private:
  enum class Outcome : std::uint8_t { kFine, kCancelled, kBadInput, kFailed };

  bool vote(Outcome outcome, std::uint64_t step, bool flag = false, const std::string& message = {});
  [[noreturn]] void throw_agreed(const std::exception_ptr& error);

  Communicator* communicator_;
  std::exception_ptr agreed_;  ///< the last exception that all ranks threw
};

}  // namespace dsml::backend
