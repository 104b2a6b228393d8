// Records the requests of a whole search, at a GPU's width but on the CPU, as a JSON line each.
// Usage: dsml_requests PROBLEM SEED WIDTH
// With PROBLEM DESIGN_CSV outcomes|gradient, it instead rolls a few worlds out on a GPU.
#include <fmt/format.h>

#include <iostream>

#include "host/search/region.hpp"
#include "host/search/search.hpp"
#include "host/studies/session.hpp"

namespace {

using namespace dsml;

class Recorder : public backend::Backend {
 public:
  explicit Recorder(backend::Backend& inner) : inner_(inner) {}

  std::vector<backend::Tally> run(const backend::Request& request) override {
    fmt::print(R"({{"sampler": "{}", "gradient": {}, "samples": {}}})"
               "\n",
               request.cases.front().basis ? "lowrank" : "exact", request.gradient, request.samples());
    return inner_.run(request);
  }
  void run_worlds(const backend::WorldRequest& request, backend::BatchRange range, std::span<double> results) override {
    fmt::print(R"({{"sampler": "worlds", "gradient": {}, "samples": {}}})"
               "\n",
               request.wish != kernels::Wish::kOutcomes, request.rollouts());
    inner_.run_worlds(request, range, results);
  }
  std::int64_t bytes_needed(const backend::Request& request) override { return inner_.bytes_needed(request); }

 private:
  backend::Backend& inner_;
};

void record(const char* path, const Options& options) {
  const engine::Plant plant(load_problem(path));
  backend::ProcessGroup alone(nullptr);
  const engine::SharedPosterior posterior = engine::infer(plant, options, engine::Scrutiny::kNone);
  engine::Session session(plant, posterior, options, alone);
  Recorder recorder(session.simulator());
  engine::Region region(plant, session.plan().coordinate_scales);
  region.adapt(session.sampling());
  engine::Search search({recorder, session.simulator(), options.sampler, posterior->plants, options.width}, region,
                        plant.goal(), options);
  search.run();
  if (search.outcome().ending != engine::Ending::kCertified) throw Error("no design was certified");
  fmt::print("{{\"points\": {}}}\n", search.outcome().design.size());
}

void roll_out(const char* path, const char* design_path, bool with_gradient) {
  constexpr int kWorlds = 256;
  const engine::Plant plant(load_problem(path));
  const Options options{.backend = Backend::kCuda};
  backend::ProcessGroup alone(nullptr);
  engine::Session session(plant, engine::infer(plant, options, engine::Scrutiny::kNone), options, alone);
  const engine::Region region(plant, session.plan().coordinate_scales);
  const auto pool = engine::WorldPool::make(session.sampling(), {plant.goal().delta, region.reach()});
  if (!pool) throw Error("tables do not serve this problem");
  const engine::Pairings pairings = all_pairings(*pool, 0, kWorlds, pool->size());
  const engine::Design design = engine::Menu(plant).read(load_design(plant.problem(), design_path));
  pass_over_tables(*pool, {{design, &pairings}}, with_gradient);
  fmt::print("{}\n", pairings.size());
}

}  // namespace

int main(int count, char** words) try {
  if (count == 4 && std::string_view(words[2]).ends_with(".csv")) {
    roll_out(words[1], words[2], std::string_view(words[3]) == "gradient");
  } else if (count == 4) {
    record(words[1], {.seed = std::stoull(words[2]), .backend = Backend::kCpu, .width = std::stoi(words[3])});
  } else {
    throw Error("usage: dsml_requests PROBLEM SEED WIDTH, or PROBLEM DESIGN_CSV outcomes|gradient");
  }
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
