#include "dsml/mpi.hpp"
#include "host/cli/world.hpp"

namespace dsml::cli {
namespace {

class MpiWorld final : public World {
 public:
  MpiWorld() {
    int provided = 0;
    if (MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided) != MPI_SUCCESS) {
      throw Error("MPI_Init_thread failed");
    }
    communicator_ = std::make_unique<MpiCommunicator>(MPI_COMM_WORLD);
  }
  ~MpiWorld() override { MPI_Finalize(); }

  Communicator& communicator() override { return *communicator_; }

 private:
  std::unique_ptr<MpiCommunicator> communicator_;
};

}  // namespace
}  // namespace dsml::cli

dsml::cli::World* dsml_join_mpi_world() { return new dsml::cli::MpiWorld(); }
