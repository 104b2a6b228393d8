#include <algorithm>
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
    // NaN stands for a missing cell, or for a derivative without a whole step before it. Arithmetic must make none.
    const bool is_whole = std::ranges::none_of(values, [](double value) { return std::isnan(value); }) &&
                          std::ranges::none_of(*log.times, [](double time) { return std::isnan(time); });
    for (std::size_t step = 0; is_whole && step < series.rows.size(); ++step) {
      const bool may_lack =
          log.signals[0].kind == engine::Signal::Kind::kDerivative && (size % 2 == 0 || !series.follows[step]);
      if (std::isnan(series.values[0][step]) && !may_lack) std::abort();
    }
  } catch (const InputError& error) {
    if (!std::string_view(error.what()).starts_with("fuzz")) std::abort();
  }
  return 0;
}
