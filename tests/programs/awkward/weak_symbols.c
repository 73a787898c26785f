/* Tests for an MPI 4 function through a weak symbol. */
#include <mpi.h>
#include <stdio.h>
extern int MPI_Bcast_c(void *, MPI_Count, MPI_Datatype, int, MPI_Comm) __attribute__((weak));
int main(void) {
    int me, value = 0;
    MPI_Init(0, 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &me);
    if (me == 0) value = 7;
    if (MPI_Bcast_c) MPI_Bcast_c(&value, 1, MPI_INT, 0, MPI_COMM_WORLD);
    else MPI_Bcast(&value, 1, MPI_INT, 0, MPI_COMM_WORLD);
    printf("rank %d has %d\n", me, value);
    return MPI_Finalize();
}
