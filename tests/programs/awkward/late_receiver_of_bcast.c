/* The root of a large broadcast is held for 0.3 s by a late receiver. */
#include <mpi.h>
#include "../timing.h"
static char data[1 << 20];
int main(void) {
    int me;
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    come_late(1, me, 2, 0.3);
    MPI_Bcast(data, sizeof data, MPI_CHAR, 0, MPI_COMM_WORLD);
    come_late(0, me, 2, 0.2);
    return MPI_Finalize();
}
