#include "tests/emulator/block.hpp"

#include <pthread.h>

#include <algorithm>
#include <array>
#include <boost/context/fiber.hpp>
#include <boost/context/protected_fixedsize_stack.hpp>
#include <numeric>
#include <random>
#include <thread>
#include <vector>

#include "dsml/error.hpp"

namespace dsml::test {

using boost::context::fiber;

struct BlockState {
  kernels::Launch launch;
  Schedule schedule;
  int index;
  std::vector<double> shared;
  std::vector<double> summands;
  std::vector<int> barriers;      ///< passed by each lane
  std::vector<fiber> schedulers;  ///< where each lane goes at a barrier
  /// Used in turn. With just one, ThreadSanitizer takes a fast lane's next arrival as ordered before a
  /// slow lane's leaving, and misses the races in between.
  std::array<pthread_barrier_t, 4> meetings{};
};

namespace {

using Kernel = std::function<void(const EmulatedBlock&)>;

void run_threads(BlockState& state, const Kernel& kernel) {
  for (pthread_barrier_t& meeting : state.meetings) pthread_barrier_init(&meeting, nullptr, state.launch.lanes);
  {
    std::vector<std::jthread> lanes;
    lanes.reserve(state.launch.lanes);
    for (int rank = 0; rank < state.launch.lanes; ++rank) lanes.emplace_back(kernel, EmulatedBlock(state, rank));
  }
  for (pthread_barrier_t& meeting : state.meetings) pthread_barrier_destroy(&meeting);
}

void run_fibres(BlockState& state, const Kernel& kernel) {
  std::vector<fiber> lanes;
  lanes.reserve(state.launch.lanes);
  for (int rank = 0; rank < state.launch.lanes; ++rank) {
    lanes.emplace_back(std::allocator_arg, boost::context::protected_fixedsize_stack(1U << 16U),
                       [&, rank](fiber&& scheduler) {
                         state.schedulers[rank] = std::move(scheduler);
                         kernel(EmulatedBlock(state, rank));
                         return std::move(state.schedulers[rank]);
                       });
  }
  std::vector<int> order(lanes.size());
  std::iota(order.begin(), order.end(), 0);
  if (state.schedule.order == Order::kBackward) std::ranges::reverse(order);
  std::minstd_rand random(state.index + 1);
  for (bool running = true; running;) {
    if (state.schedule.order == Order::kShuffled) std::ranges::shuffle(order, random);
    running = false;
    for (const int rank : order) {
      if (lanes[rank]) lanes[rank] = std::move(lanes[rank]).resume();
      running = running || lanes[rank];
    }
  }
}

}  // namespace

int EmulatedBlock::size() const { return state_->launch.lanes; }
int EmulatedBlock::index() const { return state_->index; }
int EmulatedBlock::count() const { return state_->launch.blocks; }
double* EmulatedBlock::shared() const { return state_->shared.data(); }

void EmulatedBlock::barrier() const {
  if (state_->barriers[rank_]++ == state_->schedule.dropped_barrier) return;
  if (state_->schedule.order == Order::kThreads) {
    pthread_barrier_wait(&state_->meetings[state_->barriers[rank_] % state_->meetings.size()]);
  } else {
    state_->schedulers[rank_] = std::move(state_->schedulers[rank_]).resume();
  }
}

double EmulatedBlock::sum(double value) const {
  state_->summands[rank_] = value;
  barrier();
  const double total = std::accumulate(state_->summands.begin(), state_->summands.end(), 0.0);
  barrier();
  return total;
}

int run_grid(const kernels::Launch& launch, Schedule schedule, const Kernel& kernel) {
  int barriers = 0;
  for (int index = 0; index < launch.blocks; ++index) {
    BlockState state{launch,
                     schedule,
                     index,
                     std::vector<double>(launch.shared_bytes / sizeof(double), NAN),
                     std::vector<double>(launch.lanes, NAN),
                     std::vector<int>(launch.lanes),
                     std::vector<fiber>(launch.lanes)};
    (schedule.order == Order::kThreads ? run_threads : run_fibres)(state, kernel);
    barriers = state.barriers[0];
    if (std::ranges::count(state.barriers, barriers) != launch.lanes) {
      throw Error("the lanes of a block passed different numbers of barriers");
    }
  }
  return barriers;
}

}  // namespace dsml::test
