#include "host/compile/programs.hpp"

#include <fmt/format.h>

namespace dsml::engine {

using expr::Value;
using kernels::Op;

/// Keeps the tables of a plan within 32-bit offsets and a few hundred megabytes.
constexpr std::int64_t kMaxTableSize = 30'000'000;

PlacedProgram add_program(const expr::Graph& graph, const std::vector<Value>& outputs, int last_step, int scaled,
                          const std::string& where, Plan& plan) {
  if (plan.runs_for_ever) last_step = kernels::kAnyStep;
  if (std::ssize(plan.reals) + (std::int64_t{last_step + 1} * (graph.link(outputs, 0).timed_count + scaled)) >
      kMaxTableSize) {
    throw InputError(where,
                     fmt::format("steps times constraints and functions of t pass the limit of {}", kMaxTableSize),
                     "shorten the horizons");
  }
  const expr::Program program = graph.link(outputs, last_step);
  const int arguments = append(plan.integers, program.arguments);
  const int first = append(plan.instructions, program.instructions);
  std::vector<int> queries;
  for (int index = 0; index < std::ssize(program.instructions); ++index) {
    kernels::Instruction& step = plan.instructions[first + index];
    if (step.op >= Op::kCall) step.b += arguments;
    if (kernels::is_query(step.op)) queries.push_back(index);
  }
  const auto early = static_cast<int>(std::ranges::lower_bound(queries, program.first_late) - queries.begin());
  const int late = static_cast<int>(queries.size()) - early;
  return {{.registers = program.register_count(),
           .constant_count = program.first_variable(),
           .constants = append(plan.reals, program.constants),
           .first_timed = program.first_variable() + program.variable_count,
           .timed_count = program.timed_count,
           .timed = plan.runs_for_ever ? kernels::kAnyStep : append(plan.reals, program.timed),
           .first_instruction = first,
           .instruction_count = static_cast<int>(program.instructions.size()),
           .first_late = program.first_late,
           .query_count = early,
           .queries = append(plan.integers, queries),
           .late_count = late,
           .first_move = late > 0 ? queries.back() + 1 : program.first_late},
          program.registers};
}

kernels::StagePlan add_stage(const StageGraph& source, int last_step, const std::string& where, Plan& plan) {
  std::vector<Value> outputs = source.next;
  append(outputs, source.residuals);
  const PlacedProgram placed = add_program(source.graph, outputs, last_step, 0, where, plan);
  return {placed.program, static_cast<int>(source.next.size()), static_cast<int>(outputs.size()),
          placed.list(outputs, plan)};
}

}  // namespace dsml::engine
