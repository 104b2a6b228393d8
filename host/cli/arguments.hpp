// The command line, parsed.
#pragma once

#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "dsml/controller.hpp"

namespace dsml::cli {

enum ExitStatus : std::uint8_t {
  kDone = 0,
  kFailure = 1,
  kBadInput = 2,
  kNotReached = 3,
  kDoubtful = 4,
  kInterrupted = 130
};

struct Arguments {
  std::string command{};
  std::string problem{};
  std::string design{};  ///< also --at, and the table of `init`
  std::string out = "dsml-out";
  std::string trajectories{};
  std::vector<std::string> logs{};
  bool wants_mpi = true;
  int keep = 100;
  std::optional<std::int64_t> replay{};
  bool json = false;
  bool quiet = false;
  Options options{};
  ControllerChoice choice{};
  ExportOptions exported{};
};

/// An exit status if there is nothing to run, as after --help or a mistake, which it prints if `speaks`.
std::variant<Arguments, ExitStatus> parse_arguments(int count, const char* const* words, bool speaks);

}  // namespace dsml::cli
