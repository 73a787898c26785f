/* mpi_from_worker THREAD. Rank 1 has twice the work of rank 0, and the given thread makes the MPI call.
 * With -1 it is whichever comes first. Work is sleep. */
#include <mpi.h>
#include <omp.h>

#include "timing.h"

int main(int argc, char **argv) {
    int provided, rank, caller = atoi(argv[1]);
    long overslept_ns = 0;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_SERIALIZED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    double work_s = time_scale() * (rank ? 0.08 : 0.04), start_s = wall_s();
#pragma omp parallel num_threads(2) reduction(max : overslept_ns)
    for (int step = 0; step < 10; step++) {
        double due_s = wall_s() + work_s;
        usleep(work_s * 1e6);
        overslept_ns += (wall_s() - due_s) * 1e9;
#pragma omp barrier
        if (caller < 0) {
#pragma omp single nowait
            MPI_Barrier(MPI_COMM_WORLD);
        } else if (omp_get_thread_num() == caller) {
            MPI_Barrier(MPI_COMM_WORLD);
        }
#pragma omp barrier
    }
    report("run", wall_s() - start_s);
    report("held_up", overslept_ns / 1e9);
    MPI_Finalize();
}
