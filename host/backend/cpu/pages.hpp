// Working memory straight from the system. Pages that are never touched cost nothing.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

namespace dsml::backend {

/// How much of the memory will be used.
enum class Touch : std::uint8_t { kDensely, kSparsely };

class Pages {
 public:
  /// What it held is lost if it has to grow, or `touch` changes. Throws std::bad_alloc.
  double* reserve(std::int64_t doubles, Touch touch);

 private:
  struct Unmap {
    std::size_t bytes;
    void operator()(void* mapping) const;
  };

  std::unique_ptr<void, Unmap> mapping_{nullptr, Unmap{0}};
  double* data_ = nullptr;
  std::int64_t capacity_ = 0;
  Touch touch_ = Touch::kDensely;
};

}  // namespace dsml::backend
