/* The root of a large broadcast is held for 0.3 s by a late receiver. */
#include <mpi.h>
#include <unistd.h>
static char data[1 << 20];
int main(void) {
    int me;
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    if (me == 1) usleep(300000);
    MPI_Bcast(data, sizeof data, MPI_CHAR, 0, MPI_COMM_WORLD);
    if (me == 0) usleep(200000);
    return MPI_Finalize();
}
