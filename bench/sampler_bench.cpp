// The samplers beside OpenBLAS's DGEMM, interleaved in one run. It ends with the ratios, as JSON.
// Usage: dsml_bench PROBLEM DESIGN_CSV
#include <benchmark/benchmark.h>
#include <cblas.h>
#include <fmt/format.h>

#include <iostream>

#include "host/search/region.hpp"
#include "host/studies/session.hpp"

namespace {

using namespace dsml;

constexpr int kMatrixSize = 1024;

/// Other work on a shared machine only ever slows a run, so the fastest repetition counts.
class BestReporter : public benchmark::ConsoleReporter {
 public:
  BestReporter() : ConsoleReporter(OO_Tabular) {}

  void ReportRuns(const std::vector<Run>& runs) override {
    for (const Run& run : runs) {
      if (run.aggregate_name == "median") ConsoleReporter::ReportRuns({run});
      if (run.run_type != Run::RT_Iteration) continue;
      double& best = rates[run.run_name.function_name];
      best = std::max<double>(best, run.counters.at("items_per_second"));
    }
  }

  std::map<std::string, double> rates;
};

void add(const char* name, std::int64_t items, const std::function<void()>& work) {
  benchmark::RegisterBenchmark(name,
                               [=](benchmark::State& state) {
                                 while (state.KeepRunning()) work();
                                 state.SetItemsProcessed(state.iterations() * items);
                               })
      ->UseRealTime()
      ->Unit(benchmark::kMillisecond)
      ->MinTime(0.05)
      ->Repetitions(50);
}

void run(const char* problem_path, const char* design_path) {
  const engine::Plant plant(load_problem(problem_path));
  const engine::Design design = engine::Menu(plant).read(load_design(plant.problem(), design_path));
  const Options options{.threads = 1, .backend = Backend::kCpu};
  backend::ProcessGroup alone(nullptr);
  engine::Session session(plant, engine::infer(plant, options, engine::Scrutiny::kNone), options, alone);
  engine::Simulator& one = session.simulator();
  engine::Simulator two(session.plan(), 1, {2});
  const std::shared_ptr<const backend::Basis> basis = engine::build_basis(one, design, {});

  openblas_set_num_threads(1);
  const std::vector<double> factor(std::size_t{kMatrixSize} * kMatrixSize, 0.5);
  std::vector<std::vector<double>> products(2, factor);
  const auto multiply = [&](std::int64_t index, int /*worker*/) {
    cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, kMatrixSize, kMatrixSize, kMatrixSize, 1, factor.data(),
                kMatrixSize, factor.data(), kMatrixSize, 0, products[index].data(), kMatrixSize);
  };
  constexpr std::int64_t kFlops = std::int64_t{2} * kMatrixSize * kMatrixSize * kMatrixSize;
  add("dgemm", kFlops, [&] { multiply(0, 0); });
  // What a second core is worth on this machine, to set the sampler's figure against.
  add("dgemm_two_threads", 2 * kFlops, [&] { two.threads().for_each(2, multiply); });
  const auto add_samples = [](const char* name, engine::Simulator& cpu, const backend::Case& samples,
                              bool gradient = false) {
    add(name, samples.count, [&cpu, samples, gradient] { cpu.run({{samples}, gradient}); });
  };
  // Each takes about as long as the product, so that all have the same chance of a quiet spell.
  add_samples("exact", one, {.design = design, .count = 32});
  add_samples("exact_gradient", one, {.design = design, .count = 24}, true);
  add_samples("exact_two_threads", two, {.design = design, .count = 64});
  add_samples("lowrank", one, {.design = design, .count = 320, .basis = basis});
  add_samples("lowrank_gradient", one, {.design = design, .count = 128, .basis = basis}, true);

  const engine::Region region(plant, session.plan().coordinate_scales);
  const auto pool = engine::WorldPool::make(session.sampling(), {plant.goal().delta, region.reach()});
  if (!pool) throw Error("tables do not serve this problem");
  const engine::Pairings worlds = all_pairings(*pool, 0, pool->trained(), pool->trained());
  add("worlds", pool->trained(), [&] { pass_over_tables(*pool, {{design, &worlds}}, false); });
  add("worlds_gradient", pool->trained(), [&] { pass_over_tables(*pool, {{design, &worlds}}, true); });

  BestReporter reporter;
  benchmark::RunSpecifiedBenchmarks(&reporter);
  const auto rate = [&](const char* name) { return reporter.rates.at(name); };
  const double flops = rate("exact") * engine::nominal_flops(session.plan(), design.sizes());
  fmt::print(
      R"({{"dgemm_gflops": {:.1f}, "exact_gflops": {:.1f}, "share_of_dgemm": {:.3f}, "gradient_adds": {:.3f}, "two_threads": {:.2f}, "dgemm_two_threads": {:.2f}, "lowrank_over_exact": {:.1f}, "worlds_over_lowrank": {:.1f}, "with_gradient": {:.1f}}})"
      "\n",
      rate("dgemm") / 1e9, flops / 1e9, flops / rate("dgemm"), (rate("exact") / rate("exact_gradient")) - 1,
      rate("exact_two_threads") / rate("exact"), rate("dgemm_two_threads") / rate("dgemm"),
      rate("lowrank") / rate("exact"), rate("worlds") / rate("lowrank"),
      rate("worlds_gradient") / rate("lowrank_gradient"));
}

}  // namespace

int main(int count, char** words) try {
  if (count != 3) throw Error("usage: dsml_bench PROBLEM DESIGN_CSV");
  std::string interleave = "--benchmark_enable_random_interleaving=true";
  std::vector<char*> flags = {words[0], interleave.data()};
  int flag_count = 2;
  benchmark::Initialize(&flag_count, flags.data());
  run(words[1], words[2]);
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
