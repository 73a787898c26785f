/* mpi_from_worker THREAD. Rank 1 has twice the work of rank 0, and the given thread makes the MPI call.
 * With -1 it is whichever comes first. Work is sleep. */
#include <mpi.h>
#include <omp.h>

#include "timing.h"

static double in_mpi_s;

static void meet(void) {
    double entry_s = wall_s();
    MPI_Barrier(MPI_COMM_WORLD);
    in_mpi_s += wall_s() - entry_s;
}

int main(int argc, char **argv) {
    int provided, rank, caller = atoi(argv[1]);
    MPI_Init_thread(&argc, &argv, MPI_THREAD_SERIALIZED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    double work_s = time_scale() * (rank ? 0.08 : 0.04), start_s = wall_s();
#pragma omp parallel num_threads(2)
    for (int step = 0; step < 10; step++) {
        usleep(work_s * 1e6);
#pragma omp barrier
        if (caller < 0) {
#pragma omp single nowait
            meet();
        } else if (omp_get_thread_num() == caller) {
            meet();
        }
#pragma omp barrier
    }
    double run_s = wall_s() - start_s;
    report("run", run_s);
    /* A thread that wakes late from a barrier changes the balance as much as one that oversleeps. */
    report("held_up", run_s - in_mpi_s - 10 * work_s);
    MPI_Finalize();
}
