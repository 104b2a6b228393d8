#include "tests/emulator/block.hpp"

#include <algorithm>
#include <array>
#include <boost/context/fiber.hpp>
#include <boost/context/protected_fixedsize_stack.hpp>
#include <numeric>
#include <random>
#include <set>
#include <vector>

#include "dsml/error.hpp"

namespace dsml::test {

using boost::context::fiber;

struct BlockState {
  kernels::Launch launch;
  Schedule schedule;
  int index;
  std::vector<double> shared;
  std::array<std::vector<double>, 2> offers;  ///< used in turn, since a lane may be one exchange ahead
  std::vector<int> exchanges;
  std::vector<int> barriers;      ///< passed by each lane
  std::vector<fiber> schedulers;  ///< where each lane goes at a barrier
  int ended = 0;
  std::set<int> refused{};  ///< the barriers at which `all` did not hold in some lane
};

namespace {

using Kernel = std::function<void(const EmulatedBlock&)>;

void run_fibres(BlockState& state, const Kernel& kernel) {
  std::vector<fiber> lanes;
  lanes.reserve(state.launch.lanes);
  for (int rank = 0; rank < state.launch.lanes; ++rank) {
    lanes.emplace_back(std::allocator_arg, boost::context::protected_fixedsize_stack(1U << 16U),
                       [&, rank](fiber&& scheduler) {
                         state.schedulers[rank] = std::move(scheduler);
                         kernel(EmulatedBlock(state, rank));
                         ++state.ended;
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

void EmulatedBlock::wait(const std::vector<int>& passed, int first, int count) const {
  // A lane that has ended will never come. run_grid reports that, once the rest have ended too.
  for (int lane = first, patience = 1 << 16; lane < first + count && patience > 0;) {
    if (passed[lane] >= passed[rank_]) {
      ++lane;
      continue;
    }
    state_->schedulers[rank_] = std::move(state_->schedulers[rank_]).resume();
    patience -= state_->ended > 0 ? 1 : 0;
  }
}

void EmulatedBlock::barrier() const {
  if (state_->barriers[rank_]++ == state_->schedule.dropped_barrier) return;
  // The last to arrive must not run on ahead of its turn.
  state_->schedulers[rank_] = std::move(state_->schedulers[rank_]).resume();
  wait(state_->barriers, 0, size());
}

bool EmulatedBlock::all(bool holds) const {
  const int number = state_->barriers[rank_];
  if (!holds) state_->refused.insert(number);
  barrier();
  return !state_->refused.contains(number);
}

const double* EmulatedBlock::exchange(double value) const {
  const int first = rank_ / kernels::kWarp * kernels::kWarp;
  std::vector<double>& offers = state_->offers[state_->exchanges[rank_]++ % 2];
  offers[rank_] = value;
  wait(state_->exchanges, first, kernels::kWarp);
  return &offers[first];
}

double EmulatedBlock::broadcast(double value, int lane) const { return exchange(value)[lane]; }

double EmulatedBlock::warp_sum(double value) const {
  const double* values = exchange(value);
  return std::accumulate(values, values + kernels::kWarp, 0.0);
}

int run_grid(const kernels::Launch& launch, Schedule schedule, const Kernel& kernel) {
  int barriers = 0;
  for (int index = 0; index < launch.blocks; ++index) {
    BlockState state{launch,
                     schedule,
                     index,
                     std::vector<double>(launch.shared_bytes / sizeof(double), NAN),
                     {std::vector<double>(launch.lanes), std::vector<double>(launch.lanes)},
                     std::vector<int>(launch.lanes),
                     std::vector<int>(launch.lanes),
                     std::vector<fiber>(launch.lanes)};
    run_fibres(state, kernel);
    barriers = state.barriers[0];
    if (std::ranges::count(state.barriers, barriers) != launch.lanes) {
      throw Error("the lanes of a block passed different numbers of barriers");
    }
  }
  return barriers;
}

}  // namespace dsml::test
