// Pools of frozen worlds for tests.
#pragma once

#include "host/worlds/passes.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {

/// With its rollouts on `backend`. Throws if tables do not serve the problem.
std::unique_ptr<engine::WorldPool> make_pool(const Engine& engine, engine::Simulator& cpu, backend::Backend& backend,
                                             double delta = 0.1);

/// Whether `other` gives the CPU's losses, slopes and troubled places in a few worlds, to the rounding of floats.
testing::AssertionResult rolls_out_as_the_cpu(const Engine& engine, backend::Backend& other);

}  // namespace dsml::test
