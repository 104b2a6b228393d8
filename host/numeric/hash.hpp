// FNV-1a. Checkpoints store its value, so it must never change.
#pragma once

#include <bit>
#include <cstdint>
#include <string_view>

namespace dsml::numeric {

class Hash {
 public:
  void add_bits(std::uint64_t bits) {
    for (unsigned shift = 0; shift < 64; shift += 8) add_byte(static_cast<unsigned char>(bits >> shift));
  }
  void add(double number) { add_bits(std::bit_cast<std::uint64_t>(number)); }
  void add(std::string_view text) {
    add_bits(text.size());
    for (const char letter : text) add_byte(static_cast<unsigned char>(letter));
  }
  template <class Range>
  void add_all(const Range& values) {
    add_bits(values.size());
    for (const auto& value : values) add(value);
  }

  [[nodiscard]] std::uint64_t value() const { return value_; }

 private:
  void add_byte(unsigned char byte) { value_ = (value_ ^ byte) * 0x100000001B3U; }

  std::uint64_t value_ = 0xCBF29CE484222325U;
};

}  // namespace dsml::numeric
