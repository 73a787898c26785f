/* Enters the recorder in every way. A message or a region that ran twice, or not at all, changes what it prints. */
#include <critpath.h>
#include <dlfcn.h>
#include <mpi.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../timing.h"

static void *call_mpi(void *unused) {
    MPI_Barrier(MPI_COMM_SELF);
    return unused;
}

int main(int count, char **arguments) {
    int provided, rank, arrived, has_more = 0, in_order = 0, parts = 0, status;
    MPI_Init_thread(&count, &arguments, MPI_THREAD_MULTIPLE, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    for (int round = 0; round < 10; round++) {
        critpath_region_begin("round");
        MPI_Sendrecv(&round, 1, MPI_INT, 1 - rank, 0, &arrived, 1, MPI_INT, 1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        in_order += arrived == round;
#pragma omp parallel num_threads(2)
#pragma omp atomic
        parts++;
        critpath_region_end("round");
    }
    dlopen("libutil.so.1", RTLD_NOW);
    pthread_t thread;
    pthread_create(&thread, NULL, call_mpi, NULL);
    pthread_join(thread, NULL);
    FOR_CPU_S(0.2) {}
    execvp("/no such program", arguments);
    MPI_Barrier(MPI_COMM_WORLD);
    MPI_Iprobe(MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &has_more, MPI_STATUS_IGNORE);
    status = MPI_Finalize();
    printf("%d in order, %d left, %d parts\n", in_order, has_more, parts);
    return status;
}
