#include "host/options/table.hpp"

#include <fmt/format.h>

#include <charconv>

#include "dsml/error.hpp"
#include "host/expr/names.hpp"
#include "host/numeric/machine.hpp"

namespace dsml::engine {
namespace {

constexpr int kMaxThreads = 4096;
constexpr std::int64_t kMaxSamples = 1'000'000'000'000;
constexpr double kMaxEffort = 1000;
constexpr int kMaxWidth = 1024;

template <class Value>
void parse(const std::string& name, const std::string& text, Value& value) {
  if constexpr (std::is_enum_v<Value>) {
    const std::vector<std::string> known(choices_of(value).begin(), choices_of(value).end());
    const int index = index_of(known, text);
    if (index < 0) throw InputError(name, "unknown value " + expr::quote(text), expr::suggest(text, known));
    value = static_cast<Value>(index);
  } else if constexpr (std::is_same_v<Value, bool>) {
    value = text == "true";
  } else if constexpr (std::is_arithmetic_v<Value>) {
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    if (error != std::errc{} || end != text.data() + text.size()) {
      throw InputError(name, expr::quote(text) + " is not a number of the right kind", "write it like 42");
    }
  } else {
    parse(name, text, value.emplace());
  }
}

}  // namespace

void set_option(Options& options, const std::string& name, const std::string& text) {
  for_each_option(options, [&](const OptionInfo& info, auto& member) {
    if (name == info.name) parse(name, text, member);
  });
}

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
  require(options.batch >= 0, "--batch", "1 or more, or 0 for whole designs");
  const int ranks = options.communicator == nullptr ? 1 : options.communicator->local_size();
  return {options.threads > 0 ? options.threads : numeric::Allowance::of_this_process().threads(ranks),
          options.cancelled, ranks};
}

}  // namespace dsml::engine
