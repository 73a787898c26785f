/* Rank 0 waits 0.3 s in MPI 4.1's MPI_Buffer_flush. */
#include <mpi.h>
#include "../timing.h"
static char data[1 << 20], room[2 << 20];
int main(void) {
    int me;
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    if (me == 0) {
        int MPI_Buffer_flush(void);
        MPI_Buffer_attach(room, sizeof room);
        MPI_Bsend(data, sizeof data, MPI_CHAR, 1, 0, MPI_COMM_WORLD);
        come_late(1, me, 2, 0.3);
        MPI_Buffer_flush();
    } else {
        come_late(1, me, 2, 0.3);
        MPI_Recv(data, sizeof data, MPI_CHAR, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    return MPI_Finalize();
}
