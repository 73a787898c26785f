/* In each round, the argument names something that could fill a trace before its stretch begins. The rounds go on
 * for 0.6 s, and then for 3,000 more. */
#include <mpi.h>
#include <string.h>

int main(int count, char **arguments) {
    const char *way = arguments[1];
    int rank, in, is_late = 0, late_rounds = 0;
    MPI_Init(&count, &arguments);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    double start = MPI_Wtime();
    MPI_Pcontrol(4);
    for (long round = 0; late_rounds < 3000; round++) {
        MPI_Request requests[2];
        MPI_Comm on = MPI_COMM_WORLD;
        int tag = strcmp(way, "tags") ? 0 : round % 30000;
        int source = strcmp(way, "wildcards") ? 1 - rank : MPI_ANY_SOURCE;
        if (!strcmp(way, "marks")) MPI_Pcontrol(1, "step"), MPI_Pcontrol(-1, "step");
        if (!strcmp(way, "dup")) MPI_Comm_dup(MPI_COMM_WORLD, &on);
        MPI_Irecv(&in, 1, MPI_INT, source, tag, on, requests);
        MPI_Isend(&rank, 1, MPI_INT, 1 - rank, tag, on, requests + 1);
        MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
        if (on != MPI_COMM_WORLD) MPI_Comm_free(&on);
        is_late = MPI_Wtime() - start > 0.6;
        MPI_Allreduce(MPI_IN_PLACE, &is_late, 1, MPI_INT, MPI_MIN, MPI_COMM_WORLD);
        late_rounds += is_late;
    }
    return MPI_Finalize();
}
