/* Rank 1 works twice as long as rank 0 before each of 3 messages. With an argument, rank 1 is then killed. */
#include <critpath.h>
#include <mpi.h>
#include <signal.h>

#include "timing.h"

__attribute__((noinline)) static void solve(double seconds) {
    FOR_CPU_S(seconds) for (volatile int turn = 0; turn < 100000; turn++) {}
}

int main(int count, char **arguments) {
    int rank, value = 0;
    MPI_Request request;
    MPI_Init(&count, &arguments);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    for (int step = 0; step < 3; step++) {
        critpath_region_begin("step");
        solve(0.05 * (1 + rank));
        critpath_region_end("step");
        if (rank == 1) MPI_Isend(&step, 1, MPI_INT, 0, 0, MPI_COMM_WORLD, &request);
        if (rank == 0) MPI_Irecv(&value, 1, MPI_INT, MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, &request);
        MPI_Wait(&request, MPI_STATUS_IGNORE);
        MPI_Barrier(MPI_COMM_WORLD);
    }
    if (count > 1 && rank == 1) raise(SIGKILL);
    MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    if (rank == 0) printf("%d\n", value);
    return MPI_Finalize();
}
