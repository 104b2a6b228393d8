#include <cmath>
#include <cstdint>

#include "dsml/error.hpp"
#include "host/io/header.hpp"
#include "host/logs/series.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace dsml;
  try {
    const io::Text text = io::decode_text(std::string(data, data + size), "fuzz");
    io::guess_headers(text.utf8);
    const io::Table table(text, "fuzz", {"t", "x"});
    const std::vector<double> values = table.numbers("x");
    if (values.size() != table.rows()) std::abort();
    const engine::Log log{table, {{"x", static_cast<engine::Signal::Kind>(size % 3), values}}, table.times("t")};
    const engine::Series series = engine::make_series(log, size % 2 == 0 ? std::optional(1e4) : std::nullopt, 1);
    if (series.values[0].size() != series.rows.size()) std::abort();
  } catch (const InputError& error) {
    if (!std::string_view(error.what()).starts_with("fuzz")) std::abort();
  }
  return 0;
}
