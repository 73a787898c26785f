/* Only the leaders pass the real tag to MPI_Intercomm_create. */
#include <mpi.h>
int main(void) {
    int me;
    MPI_Comm half, both;
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    MPI_Comm_split(MPI_COMM_WORLD, me / 2, me, &half);
    MPI_Intercomm_create(half, 0, MPI_COMM_WORLD, me < 2 ? 2 : 0, me % 2 ? 0 : 77, &both);
    if (me == 0) MPI_Send(0, 0, MPI_INT, 1, 0, both);
    if (me == 3) MPI_Recv(0, 0, MPI_INT, 0, 0, both, MPI_STATUS_IGNORE);
    return MPI_Finalize();
}
