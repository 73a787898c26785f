/* An unlinked request waits 0.3 s in MPI_Wait. */
#include <mpi.h>
#include "../timing.h"
int main(void) {
    int me, data[2] = {0};
    MPI_Request request;
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    if (me == 0) MPI_Psend_init(data, 2, 1, MPI_INT, 1, 0, MPI_COMM_WORLD, MPI_INFO_NULL, &request);
    else MPI_Precv_init(data, 2, 1, MPI_INT, 0, 0, MPI_COMM_WORLD, MPI_INFO_NULL, &request);
    MPI_Start(&request);
    come_late(0, me, 2, 0.3);
    if (me == 0) MPI_Pready_range(0, 1, request);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    if (me == 1) usleep(100000);
    MPI_Request_free(&request);
    return MPI_Finalize();
}
