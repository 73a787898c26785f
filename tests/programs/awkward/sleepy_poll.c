/* A rank waits 0.5 s by probing and sleeping in turn, as mpi4py.futures does. */
#include <mpi.h>
#include "../timing.h"
int main(void) {
    int me, found = 0;
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    come_late(0, me, 2, 0.5);
    if (me == 0) {
        MPI_Send(0, 0, MPI_INT, 1, 0, MPI_COMM_WORLD);
    } else {
        while (MPI_Iprobe(0, 0, MPI_COMM_WORLD, &found, MPI_STATUS_IGNORE), !found) usleep(1000);
        MPI_Recv(0, 0, MPI_INT, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    return MPI_Finalize();
}
