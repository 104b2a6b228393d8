// Uses dsml on part of the caller's MPI ranks. Usage: mpirun -n 3 ranks PROBLEM
#include <dsml/dsml.hpp>
#include <dsml/mpi.hpp>
#include <iostream>

int main(int count, char** words) {
  MPI_Init(&count, &words);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm part = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, rank < 2 ? 0 : MPI_UNDEFINED, rank, &part);
  try {
    if (part != MPI_COMM_NULL) {
      dsml::MpiCommunicator communicator(part);
      const dsml::Evaluation result = dsml::evaluate(dsml::load_problem(words[1]), {}, {.communicator = &communicator});
      if (rank == 0) std::cout << dsml::to_json(result);
    }
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  return MPI_Finalize();
}
