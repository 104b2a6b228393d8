// Records the requests of a whole search, at a GPU's width but on the CPU, as a JSON line each.
// Usage: dsml_requests PROBLEM SEED WIDTH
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

}  // namespace

int main(int count, char** words) try {
  if (count != 4) throw Error("usage: dsml_requests PROBLEM SEED WIDTH");
  record(words[1], {.seed = std::stoull(words[2]), .backend = Backend::kCpu, .width = std::stoi(words[3])});
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
