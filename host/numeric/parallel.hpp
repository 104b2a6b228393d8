// Loops shared out over threads.
#pragma once

#include <cstdint>
#include <functional>

namespace dsml::numeric {

struct Threads {
  int count = 1;
  /// Asked between items, on the calling thread only. If it says true the loop throws Cancelled.
  std::function<bool()> cancelled{};
  int ranks = 1;  ///< the processes that share this machine's memory

  /// Calls `body(item, worker)` for each item, with `worker` below `count`. Rethrows its exception.
  void for_each(std::int64_t items, const std::function<void(std::int64_t, int)>& body) const;
};

}  // namespace dsml::numeric
