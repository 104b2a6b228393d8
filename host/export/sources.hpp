// A controller as source files that need nothing but libm.
#pragma once

#include "host/export/single.hpp"

namespace dsml::engine {

struct SourceFacts {
  std::string id;
  bool is_single = false;
  std::vector<std::string> origin{};           ///< sentences for the header
  std::map<std::string, std::string> units{};  ///< what is known of each reading and input
  // What the check replays.
  StepRows readings{};
  StepRows inputs{};
  std::vector<double> tolerances{};  ///< of each input
};

/// Each file's text, by its name.
std::map<std::string, std::string> write_sources(const CompiledController& controller, const SourceFacts& facts);

std::int64_t state_bytes(const CompiledController& controller, bool is_single);
std::int64_t table_bytes(const CompiledController& controller, bool is_single);

}  // namespace dsml::engine
