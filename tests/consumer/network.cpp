// Selects measurements for a neural-network controller. nvcc compiles the same file for the GPU.
#include "network.hpp"

#include <iostream>

int main() try {
  const dsml::Selection selection = dsml::select(consumer::network_problem());
  std::cout << dsml::to_json(selection);
  return selection.status == dsml::Status::kCertified ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
