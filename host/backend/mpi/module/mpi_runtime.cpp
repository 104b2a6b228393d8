#include "dsml/mpi.hpp"
#include "host/backend/mpi/runtime.hpp"

namespace dsml::backend {
namespace {

class OwnedMpi final : public MpiRuntime {
 public:
  OwnedMpi() {
    int provided = 0;
    if (MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided) != MPI_SUCCESS) {
      throw Error("MPI_Init_thread failed");
    }
    communicator_ = std::make_unique<MpiCommunicator>(MPI_COMM_WORLD);
  }
  ~OwnedMpi() override { MPI_Finalize(); }

  Communicator& communicator() override { return *communicator_; }

 private:
  std::unique_ptr<MpiCommunicator> communicator_;
};

}  // namespace
}  // namespace dsml::backend

dsml::backend::MpiRuntime* dsml_start_mpi() { return new dsml::backend::OwnedMpi(); }
