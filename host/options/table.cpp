#include "host/options/table.hpp"

#include <fmt/format.h>

#include "dsml/error.hpp"
#include "host/numeric/machine.hpp"

namespace dsml::engine {
namespace {

constexpr int kMaxThreads = 4096;
constexpr std::int64_t kMaxSamples = 1'000'000'000'000;
constexpr double kMaxEffort = 1000;
constexpr int kMaxWidth = 1024;

}  // namespace

std::string shared_flags(const Options& options) {
  std::string flags;
  for_each_option(options, [&]<class Value>(const OptionInfo& info, const Value& member) {
    if constexpr (std::is_enum_v<Value>) {
      if (!info.is_local) flags += fmt::format(" --{} {}", info.name, choices_of(member)[static_cast<int>(member)]);
    } else if constexpr (std::is_arithmetic_v<Value>) {
      if (!info.is_local) flags += fmt::format(" --{} {}", info.name, member);
    }
  });
  return flags.substr(1);
}

numeric::Threads make_threads(const Options& options) {
  const auto require = [](bool holds, const char* option, const std::string& range) {
    if (!holds) throw InputError(option, "the value is out of range", "give " + range);
  };
  require(options.threads >= 0 && options.threads <= kMaxThreads, "--threads",
          fmt::format("1 to {}, or 0 for all cores", kMaxThreads));
  require(options.samples >= 1 && options.samples <= kMaxSamples, "--samples", fmt::format("1 to {}", kMaxSamples));
  require(options.effort > 0 && options.effort <= kMaxEffort, "--effort",
          fmt::format("more than 0 and at most {}", kMaxEffort));
  require(options.width >= 0 && options.width <= kMaxWidth, "--width",
          fmt::format("1 to {}, or 0 to leave it to the back end", kMaxWidth));
  require(options.time_limit.value_or(1) > 0, "--time-limit", "a positive number of seconds");
  require(options.device.value_or(0) >= 0, "--device", "the number of a GPU, from 0");
  require(options.pool_memory >= 0, "--pool-memory", "a number of megabytes");
  require(options.warm >= 0, "--warm", "a number of rows");
  require(options.batch >= 0, "--batch", "1 or more, or 0 for whole designs");
  const int ranks = options.communicator == nullptr ? 1 : options.communicator->local_size();
  return {options.threads > 0 ? options.threads : numeric::Allowance::of_this_process().threads(ranks),
          options.cancelled, ranks};
}

}  // namespace dsml::engine
