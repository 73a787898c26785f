/* A ring with a slow rank 1. With "one" a rank receives from one neighbour, and with "two" from both. */
#include <mpi.h>
#include <string.h>

#include "timing.h"

int main(int count, char **arguments) {
    int rank, size, out = 0, in[2];
    MPI_Init(&count, &arguments);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int sources = strcmp(arguments[1], "two") ? 1 : 2, peers[2] = {(rank + size - 1) % size, (rank + 1) % size};
    for (int step = 0; step < 5; step++) {
        MPI_Request requests[2];
        MPI_Barrier(MPI_COMM_WORLD);
        come_late(1, rank, size, 0.1);
        for (int i = 0; i < sources; i++) MPI_Irecv(&in[i], 1, MPI_INT, peers[i], 0, MPI_COMM_WORLD, &requests[i]);
        for (int i = 0; i < sources; i++) MPI_Send(&out, 1, MPI_INT, peers[1 - i], 0, MPI_COMM_WORLD);
        for (int i = 0; i < sources; i++) MPI_Wait(&requests[i], MPI_STATUS_IGNORE);
    }
    return MPI_Finalize();
}
