// Shares samples out over the caller's MPI communicator. Header-only, so it uses the caller's MPI.
#pragma once

#include <mpi.h>

#include "dsml/error.hpp"
#include "dsml/options.hpp"

namespace dsml {

/// Construct it on every rank, after MPI_Init. It neither initialises nor finalises MPI.
class MpiCommunicator : public Communicator {
 public:
  explicit MpiCommunicator(MPI_Comm communicator) : communicator_(communicator) {
    check(MPI_Comm_rank(communicator, &rank_));
    check(MPI_Comm_size(communicator, &size_));
    MPI_Comm machine = MPI_COMM_NULL;
    check(MPI_Comm_split_type(communicator, MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &machine));
    check(MPI_Comm_rank(machine, &local_rank_));
    check(MPI_Comm_size(machine, &local_size_));
    check(MPI_Comm_free(&machine));
  }

  [[nodiscard]] int rank() const override { return rank_; }
  [[nodiscard]] int size() const override { return size_; }
  [[nodiscard]] int local_rank() const override { return local_rank_; }
  [[nodiscard]] int local_size() const override { return local_size_; }

  void sum(std::span<std::int64_t> values) override {
    check(MPI_Allreduce(MPI_IN_PLACE, values.data(), static_cast<int>(values.size()), MPI_INT64_T, MPI_SUM,
                        communicator_));
  }

 private:
  static void check(int status) {
    if (status != MPI_SUCCESS) throw Error("an MPI call failed with status " + std::to_string(status));
  }

  MPI_Comm communicator_;
  int rank_ = 0;
  int size_ = 1;
  int local_rank_ = 0;
  int local_size_ = 1;
};

}  // namespace dsml
