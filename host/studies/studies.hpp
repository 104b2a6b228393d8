// What each of the public functions does, given the plant. dsml/dsml.hpp says what they are for.
#pragma once

#include "dsml/dsml.hpp"
#include "host/control/compiled.hpp"
#include "host/search/search.hpp"
#include "host/studies/session.hpp"

namespace dsml::engine {

Inspection inspect(const Plant& plant, const Options& options);
Fit describe_fit(const Plant& plant, const Options& options);
Prediction predict_at(const Plant& plant, const DesignTable& at, const Options& options);
Validation score_logs(const Plant& plant, const std::vector<DataSource>& logs, const Options& options);

Evaluation evaluate_design(const Plant& plant, const DesignTable& table, Dynamics dynamics, const Options& options,
                           ProcessGroup& group);
Rollouts replay_samples(const Plant& plant, const Evaluation& evaluation, std::int64_t first, int count,
                        const Options& options);

/// `earlier` are the items of earlier rounds, which design.repeats may forbid.
Selection select_design(const Plant& plant, const Dataset& dataset, const Options& given, ProcessGroup& group,
                        Aim aim = Aim::kCheapestDesign, const Design& earlier = {});
Comparison compare_methods(const Plant& plant, const Options& options, ProcessGroup& group);
Campaign play_campaign(const Plant& plant, const Options& options, ProcessGroup& group);

Evaluation simulate_rig(const Problem& problem, Rig& rig, const RigOptions& how, const Options& options);
Campaign campaign_on_rig(const Problem& problem, Rig& rig, const RigOptions& how, const Options& options);

CompiledController compile_choice(const Plant& plant, const ControllerChoice& choice, const Options& options);
Export export_sources(const Plant& plant, const ControllerChoice& choice, const ExportOptions& how,
                      const Options& options);

Benchmark time_back_ends(const Plant& plant, const DesignTable& table, const Options& options);
/// Without a problem, on synthetic ones. It takes any source of devices, so that it can itself be tested.
SelfTest run_selftest(const std::optional<Problem>& problem, const Options& options, const backend::DeviceOpener& open);

std::vector<std::filesystem::path> write_mend(const Problem& problem, const std::vector<Doubt>& doubts,
                                              const std::filesystem::path& directory);
std::vector<std::filesystem::path> write_files(const Plant& plant, const Selection& selection,
                                               const std::filesystem::path& directory, const Options& options);

}  // namespace dsml::engine
