// One allocation on the device that many small arrays share, and that goes up in one copy.
#pragma once

#include <cstring>
#include <vector>

#include "host/backend/cuda/device_buffer.hpp"

namespace dsml::backend {

/// Its arrays point at one another, so it must have its address before they are written. Fill it, and
/// if it has overflowed, make room and fill it again.
class DeviceArena {
 public:
  explicit DeviceArena(Device& device) : device_(device), buffer_(device) {}

  /// Forgets every array.
  void restart() {
    used_ = sent_ = 0;
    staged_.clear();
  }

  /// Room that the device will write. Null once the arena has overflowed.
  template <class T>
  T* take(std::int64_t count) {
    const std::int64_t start = used_;
    used_ += ((count * std::int64_t{sizeof(T)}) + kAlignment) / kAlignment * kAlignment;
    return has_overflowed() ? nullptr : reinterpret_cast<T*>(buffer_.data<char>() + start);
  }

  /// A copy of `values`, which arrives with the next `send`.
  template <class T>
  T* put(const T* values, std::int64_t count) {
    const std::int64_t start = used_ - sent_;
    T* place = take<T>(count);
    if (has_overflowed()) return nullptr;
    staged_.resize(used_ - sent_);
    if (count > 0) std::memcpy(&staged_[start], static_cast<const void*>(values), count * sizeof(T));
    return place;
  }

  template <class Vector>
  auto* put(const Vector& values) {
    return put(values.data(), std::ssize(values));
  }

  void send() {
    if (!staged_.empty()) device_.upload(staged_.data(), std::ssize(staged_), buffer_.data<char>() + sent_);
    staged_.clear();
    sent_ = used_;
  }

  [[nodiscard]] bool has_overflowed() const { return used_ > buffer_.capacity(); }
  [[nodiscard]] std::int64_t used() const { return used_; }

  /// Forgets every array too.
  void reserve(std::int64_t bytes) {
    restart();
    buffer_.reserve<char>(bytes);
  }

 private:
  /// Whole memory sectors. Even an empty array takes one, so that its address lies within the arena.
  static constexpr std::int64_t kAlignment = 32;

  Device& device_;
  DeviceBuffer buffer_;
  std::int64_t used_ = 0;
  std::int64_t sent_ = 0;
  std::vector<char> staged_;
};

}  // namespace dsml::backend
