/* Persistent collectives pair by the order of their _init calls, and are started in another. */
#include <mpi.h>
#include "../timing.h"
int main(void) {
    int me, in[2] = {1, 2}, out[2];
    MPI_Request sum[2];
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    for (int i = 0; i < 2; i++)
        MPI_Allreduce_init(in + i, out + i, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD, MPI_INFO_NULL, sum + i);
    if (me == 0) {
        MPI_Start(sum + 0);
        MPI_Start(sum + 1);
        come_late(1, me, 2, 0.3);
        MPI_Wait(sum + 0, MPI_STATUS_IGNORE); /* waits 0.3 s for rank 1 */
        come_late(0, me, 2, 0.2);
        MPI_Wait(sum + 1, MPI_STATUS_IGNORE);
    } else {
        MPI_Start(sum + 1);
        come_late(1, me, 2, 0.3);
        MPI_Start(sum + 0);
        come_late(0, me, 2, 0.2);
        MPI_Waitall(2, sum, MPI_STATUSES_IGNORE);
    }
    if (out[0] != 2 || out[1] != 4) MPI_Abort(MPI_COMM_WORLD, 9);
    MPI_Request_free(sum + 0), MPI_Request_free(sum + 1);
    return MPI_Finalize();
}
