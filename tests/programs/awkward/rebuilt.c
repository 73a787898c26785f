/* With -DEDITED the two functions change places. The job waits until the file `rebuilt` exists. */
#include <mpi.h>
#include <stdio.h>
#include <unistd.h>
#define SOLVE void solve(void) { usleep(100000); MPI_Barrier(MPI_COMM_WORLD); }
#define PRINT void print(void) { usleep(100); MPI_Barrier(MPI_COMM_WORLD); }
#ifdef EDITED
PRINT SOLVE
#else
SOLVE PRINT
#endif
int main(void) {
    MPI_Init(0, 0);
    fclose(fopen("started", "w"));
    solve(), print();
    while (access("rebuilt", F_OK)) usleep(1000);
    return MPI_Finalize();
}
