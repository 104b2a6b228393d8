// Keeps the processes of a Communicator in step, and shares samples out among them.
//
// Every rank runs the same search. Before each exchange the ranks vote in a message of fixed size,
// and a rank that fails casts that vote on its way out. So the others never wait for it in vain.
#pragma once

#include <exception>
#include <functional>
#include <optional>
#include <string>

#include "dsml/options.hpp"
#include "host/backend/backend.hpp"
#include "host/backend/shares.hpp"

namespace dsml::backend {

class Ranks {
 public:
  /// Null for a process on its own.
  explicit Ranks(Communicator* communicator)
      : communicator_(communicator != nullptr && communicator->size() > 1 ? communicator : nullptr) {}

  [[nodiscard]] int rank() const { return communicator_ == nullptr ? 0 : communicator_->rank(); }
  [[nodiscard]] int size() const { return communicator_ == nullptr ? 1 : communicator_->size(); }

  /// Runs `work` on every rank. If it throws on any, it throws the same on all.
  void together(const std::function<void()>& work);

  /// True if `flag` is true on any rank.
  bool any(bool flag);

  /// Throws unless every rank is at the same `step`.
  void sum(std::uint64_t step, std::vector<std::int64_t>& values);

 private:
  enum class Outcome : std::uint8_t { kFine, kCancelled, kBadInput, kFailed };

  bool vote(Outcome outcome, std::uint64_t step, bool flag = false, const std::string& message = {});
  [[noreturn]] void throw_agreed(const std::exception_ptr& error);

  Communicator* communicator_;
  std::exception_ptr agreed_;  ///< the last exception that all ranks threw
};

class RankBackend : public Backend {
 public:
  RankBackend(Backend& local, bool is_gpu, Ranks& ranks)
      : local_(local), is_gpu_(is_gpu), ranks_(ranks), shares_(ranks.size()) {}

  Tally run(const Request& request) override;
  [[nodiscard]] std::int64_t bytes_needed(const Request& request) override { return local_.bytes_needed(request); }

 private:
  /// Gives the totals over all ranks, and the time that each took.
  Tally run_round(const Request& request, std::vector<std::int64_t>& microseconds);

  Backend& local_;
  bool is_gpu_;
  Ranks& ranks_;
  Shares shares_;
  std::optional<bool> any_gpu_;
};

}  // namespace dsml::backend
