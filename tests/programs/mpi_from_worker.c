/* mpi_from_worker THREAD. Rank 1 has twice the work of rank 0, and the given thread makes the MPI call.
 * With -1 it is whichever comes first. Work is sleep. */
#include <mpi.h>
#include <omp.h>

#include "timing.h"

static double waited_s;

/* The ranks share a clock, so the wait for the other can be told from a late return. */
static void meet(void) {
    double entry_s = wall_s(), last_entry_s;
    MPI_Allreduce(&entry_s, &last_entry_s, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    waited_s += last_entry_s - entry_s;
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
    /* Any delay counts, also on the rank with slack: once balanced, that rank has none. */
    report("held_up", run_s - waited_s - 10 * work_s);
    MPI_Finalize();
}
