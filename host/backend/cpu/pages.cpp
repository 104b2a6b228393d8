#include "host/backend/cpu/pages.hpp"

#include <sys/mman.h>

#include <new>

namespace dsml::backend {
namespace {

constexpr std::size_t kHugePage = 2U << 20U;

}  // namespace

void Pages::Unmap::operator()(void* mapping) const { munmap(mapping, bytes); }

double* Pages::reserve(std::int64_t doubles, Touch touch) {
  if (doubles <= capacity_ && touch == touch_) return data_;
  touch_ = touch;
  mapping_.reset();
  capacity_ = 0;
  const std::size_t bytes = ((doubles * sizeof(double)) + kHugePage - 1) / kHugePage * kHugePage;
  std::size_t room = bytes + kHugePage;
  void* start = mmap(nullptr, room, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) throw std::bad_alloc();
  mapping_ = {start, Unmap{room}};
  data_ = static_cast<double*>(std::align(kHugePage, bytes, start, room));
  // Small pages land at random in the cache, so a factor that should just fit keeps evicting itself.
  // This is only advice, and all is well if the system declines it.
  madvise(data_, bytes, touch == Touch::kDensely ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  capacity_ = static_cast<std::int64_t>(bytes / sizeof(double));
  return data_;
}

}  // namespace dsml::backend
