#include "host/backend/cpu/backend.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <deque>
#include <utility>

#include "host/backend/cpu/run_lists.hpp"
#include "host/numeric/machine.hpp"

namespace dsml::backend {
namespace {

/// Each thread adds to a tally of its own, and hands that in when it moves on to another case.
class TallyCollector {
 public:
  TallyCollector(std::vector<Tally> empty, int threads) : empty_(empty), totals_(std::move(empty)), open_(threads) {}

  Tally& open(std::ptrdiff_t place, int worker) {
    std::optional<std::pair<std::ptrdiff_t, Tally>>& own = open_[worker];
    if (own && own->first == place) return own->second;
    hand_in(worker);
    return own.emplace(place, empty_[place]).second;
  }

  std::vector<Tally> close() {
    for (int worker = 0; worker < std::ssize(open_); ++worker) hand_in(worker);
    return std::move(totals_);
  }

 private:
  void hand_in(int worker) {
    const std::scoped_lock lock(adding_);
    if (const auto& own = open_[worker]) totals_[own->first].add(own->second);
  }

  std::vector<Tally> empty_;
  std::vector<Tally> totals_;
  std::vector<std::optional<std::pair<std::ptrdiff_t, Tally>>> open_;
  std::mutex adding_;
};

}  // namespace

std::int64_t core_cache_bytes() {
  constexpr std::int64_t kGuess = 512'000;
#ifdef _SC_LEVEL2_CACHE_SIZE
  if (const std::int64_t bytes = sysconf(_SC_LEVEL2_CACHE_SIZE); bytes > 0) return bytes;
#endif
  return kGuess;
}

CpuBackend::CpuBackend(const Plan& plan, std::uint64_t seed, numeric::Threads threads, std::int64_t cache_bytes)
    : plan_(plan),
      seed_(seed),
      threads_(std::move(threads)),
      workers_(threads_.count),
      cache_bytes_(cache_bytes),
      memory_limit_(numeric::memory_allowance(threads_.ranks)) {}

std::int64_t CpuBackend::bytes(const Request& job, const JobLayout& shape, int tile_size) const {
  const std::int64_t cases_at_once = std::min<std::int64_t>(std::ssize(job.cases), threads_.count);
  return (cases_at_once * shared_bytes(plan_, job.cases.front())) +
         (threads_.count * CpuWorker::bytes_needed(shape, tile_size));
}

std::int64_t CpuBackend::bytes_needed(const Request& request) {
  const JobLayout shape = lay_out_job(plan_, request, seed_, own_factor_size);
  return bytes(request, shape, fit_tile(request, shape));
}

int CpuBackend::fit_tile(const Request& job, const JobLayout& shape) const {
  if (bytes(job, shape, 1) > memory_limit_) {
    throw InputError(
        "memory",
        fmt::format("the job needs {} on {} thread(s), and the limit here is {}", describe_bytes(bytes(job, shape, 1)),
                    threads_.count, describe_bytes(memory_limit_)),
        "use --sampler lowrank, whose memory grows linearly with the horizon, or fewer --threads, or shorter horizons");
  }
  int size = choose_tile_size(shape, job.samples(), threads_.count, cache_bytes_);
  // Tiles only buy speed, so they leave most of the memory to others.
  while (size > 1 && bytes(job, shape, size) > memory_limit_ / 4) size /= 2;
  return size;
}

std::vector<Tally> CpuBackend::run_job(const Request& job, std::span<const std::int64_t> positions,
                                       const Visitor& visit) {
  JobLayout shape = lay_out_job(plan_, job, seed_, own_factor_size, static_cast<bool>(visit));
  const CpuJob work = prepare_job(plan_, shape, fit_tile(job, shape));

  RunLists run_lists(plan_, shape);
  std::deque<LazyCase> cases;
  std::vector<std::int64_t> first_tiles = {0};
  for (const Case& own : job.cases) {
    const std::int64_t tiles = (own.count + work.tile_size - 1) / work.tile_size;
    const kernels::Runs* runs = run_lists.find(own, shape.gps.data(), [](const auto& values) { return values.data(); });
    cases.emplace_back(plan_, own, runs, job.gradient, last_rows_, tiles);
    first_tiles.push_back(first_tiles.back() + tiles);
  }
  std::erase_if(last_rows_, [&](const RowsCache::value_type& entry) {
    const RowsRecipe& recipe = entry.first;
    return entry.second.use_count() == 1 || recipe.process != plan_.processes[recipe.gp] ||
           recipe.design != job.cases.back().design.points();
  });

  TallyCollector collector(empty_tallies(plan_, job), threads_.count);
  for (CpuWorker& worker : workers_) worker.reset();
  threads_.for_each(first_tiles.back(), [&](std::int64_t index, int worker) {
    const std::ptrdiff_t place = std::ranges::upper_bound(first_tiles, index) - first_tiles.begin() - 1;
    const Case& own = job.cases[place];
    const std::int64_t done = (index - first_tiles[place]) * work.tile_size;
    const auto count = static_cast<int>(std::min<std::int64_t>(work.tile_size, own.count - done));
    const CpuTile tile = workers_[worker].run_tile(work, cases[place].get(worker), own.first + done, count,
                                                   collector.open(place, worker));
    for (int lane = 0; visit && lane < count; ++lane) visit(positions[place] + done + lane, Trace(tile[lane]));
    cases[place].finish();
  });
  return collector.close();
}

std::vector<Tally> CpuBackend::trace(const Request& request, const Visitor& visit) {
  std::vector<std::int64_t> starts = {0};
  for (const Case& own : request.cases) starts.push_back(starts.back() + own.count);
  return run_as_jobs(plan_, request, std::numeric_limits<std::int64_t>::max(),
                     [&](const Request& job, std::span<const int> places) {
                       std::vector<std::int64_t> positions;
                       for (const int place : places) positions.push_back(starts[place]);
                       return run_job(job, positions, visit);
                     });
}

}  // namespace dsml::backend
