// Device memory that frees itself, and grows but never shrinks.
#pragma once

#include <fmt/format.h>

#include <memory>

#include "host/backend/cuda/device.hpp"

namespace dsml::backend {

class DeviceBuffer {
 public:
  explicit DeviceBuffer(Device& device) : memory_(nullptr, Release{&device}) {}

  /// What it held is lost if it has to grow.
  template <class T>
  T* reserve(std::int64_t count) {
    const std::int64_t bytes = std::max<std::int64_t>(1, count) * std::int64_t{sizeof(T)};
    if (bytes > capacity_) {
      clear();
      memory_.reset(device().allocate(bytes));
      if (!memory_) {
        throw Error(fmt::format(
            "the GPU is out of memory: {} more bytes are needed; stop other programs on it, or use --backend cpu",
            bytes));
      }
      capacity_ = bytes;
    }
    return data<T>();
  }

  template <class T>
  T* assign(const T* values, std::int64_t count) {
    T* memory = reserve<T>(count);
    if (count > 0) device().upload(values, count * std::int64_t{sizeof(T)}, memory);
    return memory;
  }

  template <class Vector>
  auto* assign(const Vector& values) {
    return assign(values.data(), std::ssize(values));
  }

  template <class T>
  [[nodiscard]] T* data() const {
    return static_cast<T*>(memory_.get());
  }

  [[nodiscard]] std::int64_t capacity() const { return capacity_; }

  void clear() {
    memory_.reset();
    capacity_ = 0;
  }

 private:
  struct Release {
    Device* device;
    void operator()(void* memory) const { device->release(memory); }
  };

  [[nodiscard]] Device& device() const { return *memory_.get_deleter().device; }

  std::unique_ptr<void, Release> memory_;
  std::int64_t capacity_ = 0;
};

}  // namespace dsml::backend
