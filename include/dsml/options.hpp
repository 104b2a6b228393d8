// How to run. Every default works.
#pragma once

#include <array>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <span>
#include <string>

namespace dsml {

enum class Backend : std::uint8_t { kAuto, kCpu, kCuda };

/// With kAuto, `select` searches with the low-rank sampler where that pays, and every reported
/// certificate or evaluation is exact.
enum class Sampler : std::uint8_t { kAuto, kExact, kLowRank };

enum class StopRule : std::uint8_t {
  kCertificate,
  kPaper,  ///< stop when the 100 samples that the search optimised on pass; certifies nothing
};

/// Where g is drawn from, for whatever the problem leaves out of its model.
enum class ModelChoice : std::uint8_t {
  kPlausible,  ///< all the kernels that the data allows
  kFitted,     ///< the most likely one alone
};

/// As the command line spells them, in the order of their enumerations.
inline constexpr std::array kBackendNames = {"auto", "cpu", "cuda"};
inline constexpr std::array kSamplerNames = {"auto", "exact", "lowrank"};
inline constexpr std::array kModelNames = {"plausible", "fitted"};

struct Progress {
  std::string stage;
  int points = 0;
  std::optional<double> probability{};
};

/// A group of processes that all make the same call. dsml/mpi.hpp has one for an MPI_Comm.
class Communicator {
 public:
  Communicator() = default;
  Communicator(const Communicator&) = delete;
  Communicator& operator=(const Communicator&) = delete;
  virtual ~Communicator() = default;

  [[nodiscard]] virtual int rank() const = 0;
  [[nodiscard]] virtual int size() const = 0;
  /// Among the processes on this machine, which share out its GPUs and cores.
  [[nodiscard]] virtual int local_rank() const = 0;
  [[nodiscard]] virtual int local_size() const = 0;
  /// Replaces each value by its sum over all processes.
  virtual void sum(std::span<std::int64_t> values) = 0;
};

struct Options {
  std::uint64_t seed = 1;
  int threads = 0;  ///< 0: every core that the process may use
  Backend backend = Backend::kAuto;
  Sampler sampler = Sampler::kAuto;
  std::optional<int> device{};  ///< default: GPU 0, or one for each local rank
  void* cuda_stream = nullptr;  ///< a cudaStream_t of the caller's on that device
  Communicator* communicator = nullptr;

  std::int64_t samples = 10'000;  ///< of `evaluate` and `simulate`

  double effort = 1;                   ///< scales the work that `select` spends on saving a point
  std::optional<double> time_limit{};  ///< seconds
  StopRule stop = StopRule::kCertificate;
  std::filesystem::path checkpoint{};  ///< written after each N; empty for none
  bool resume = false;

  int batch = 1;  ///< measurements of `campaign` between refits; 0: each whole design

  /// These two and `notice` are called only on the calling thread.
  std::function<void(const Progress&)> progress{};
  std::function<bool()> cancelled{};

  ModelChoice model = ModelChoice::kPlausible;
  /// Gets a note that cannot wait for the result, which has it too.
  std::function<void(const std::string&)> notice{};

  /// How much `select` does at once, to take fewer rounds. 0: 1 on a CPU and 16 on a GPU.
  int width = 0;

  int warm = 1;               ///< rows at the start of each log that `validate` uses only to set the state
  bool no_rivals = false;     ///< takes the equations on trust
  double pool_memory = 1000;  ///< the megabytes that the search's frozen worlds may take
};

}  // namespace dsml
