#include "host/numeric/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <exception>
#include <thread>
#include <vector>

#include "dsml/error.hpp"

namespace dsml::numeric {

void Threads::for_each(std::int64_t items, const std::function<void(std::int64_t, int)>& body) const {
  const auto workers = static_cast<int>(std::clamp<std::int64_t>(items, 1, count));
  std::atomic<std::int64_t> next = 0;
  std::vector<std::exception_ptr> failures(workers);
  const auto work = [&](int worker) {
    try {
      while (true) {
        if (worker == 0 && cancelled && cancelled()) throw Cancelled();
        const std::int64_t item = next++;
        if (item >= items) break;
        body(item, worker);
      }
    } catch (...) {
      failures[worker] = std::current_exception();
      next = items;
    }
  };
  {
    std::vector<std::jthread> helpers;
    for (int worker = 1; worker < workers; ++worker) helpers.emplace_back(work, worker);
    work(0);
  }
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

}  // namespace dsml::numeric
