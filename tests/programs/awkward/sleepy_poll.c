/* A rank waits 0.5 s by probing and sleeping in turn, as mpi4py.futures does. */
#include <mpi.h>
#include <unistd.h>
int main(void) {
    int me, found = 0;
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    if (me == 0) {
        usleep(500000);
        MPI_Send(0, 0, MPI_INT, 1, 0, MPI_COMM_WORLD);
    } else {
        while (MPI_Iprobe(0, 0, MPI_COMM_WORLD, &found, MPI_STATUS_IGNORE), !found) usleep(1000);
        MPI_Recv(0, 0, MPI_INT, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    return MPI_Finalize();
}
