/* Messages are always under way: each is received three steps after it was sent, some by a wildcard that was
 * posted a step earlier. Rank 0 takes 3 ms a step and the others 1 ms. The argument is the number of steps. */
#include <mpi.h>
#include <stdlib.h>
#include <unistd.h>

int main(int count, char **arguments) {
    int rank, size, steps = atoi(arguments[1]), value = 0, taken;
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Init(&count, &arguments);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    for (int step = 0; step < steps + 3; step++) {
        usleep(rank ? 1000 : 3000);
        for (int tag = 0; tag < 2 && step < steps; tag++) MPI_Send(&value, 1, MPI_INT, (rank + 1) % size, tag, MPI_COMM_WORLD);
        if (step >= 3) MPI_Recv(&taken, 1, MPI_INT, (rank + size - 1) % size, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        MPI_Wait(&request, MPI_STATUS_IGNORE);
        if (step >= 2 && step < steps + 2) MPI_Irecv(&taken, 1, MPI_INT, MPI_ANY_SOURCE, 1, MPI_COMM_WORLD, &request);
        if (step % 50 == 0) MPI_Bcast(&value, 1, MPI_INT, 0, MPI_COMM_WORLD);
    }
    return MPI_Finalize();
}
