#include <cstdint>

#include "dsml/error.hpp"
#include "dsml/problem.hpp"
#include "host/io/toml_patch.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string text(data, data + size);
  toml::table wanted;
  try {
    dsml::parse_problem(text);
    wanted = toml::parse(text);
  } catch (const dsml::InputError&) {
    return 0;
  } catch (const toml::parse_error&) {
    return 0;  // dsml reads more encodings than toml++ does.
  }
  wanted.insert_or_assign("substeps", 7);
  if (toml::parse(dsml::io::patch_toml(text, wanted))["substeps"] != 7) std::abort();
  return 0;
}
