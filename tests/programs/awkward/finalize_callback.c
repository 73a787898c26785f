/* A delete callback of MPI_COMM_SELF releases another rank. */
#include <mpi.h>
#include <stdio.h>
static int stop_server(MPI_Comm comm, int key, void *value, void *state) {
    return MPI_Send(0, 0, MPI_INT, 1, 0, MPI_COMM_WORLD);
}
int main(void) {
    int me, key;
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    if (me == 0) {
        MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, stop_server, &key, 0);
        MPI_Comm_set_attr(MPI_COMM_SELF, key, 0);
    } else
        MPI_Recv(0, 0, MPI_INT, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    MPI_Finalize();
    printf("rank %d done\n", me);
}
