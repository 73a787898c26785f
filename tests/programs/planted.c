/* On 2 ranks, in C or C++. In each step rank 0 runs `relax` for 30 ms and `limit` for 20 ms, and sleeps for 15 ms.
 * Rank 1 runs `decoy` for 35 ms, which has most samples and is never on the critical path.
 * Arguments: the number of steps, and the name of a function to make twice as fast.
 * With -DIN_ORDER, rank 0 is the last at each barrier even if rank 1 hardly gets a core. */
#include <mpi.h>

#include "timing.h"

#define OWN_FRAME __attribute__((noipa))

static volatile double sink;
static const char *faster = "";

#define COMPUTE(ms)                                            \
    FOR_CPU_S((strcmp(faster, __func__) ? ms : ms / 2) / 1000) \
        for (int i = 0; i < 20000; i++) sink = sink * 0.5 + i

#ifdef __cplusplus
namespace planted {
#endif
OWN_FRAME void relax(void) { COMPUTE(30.0); }
OWN_FRAME void limit(void) { COMPUTE(20.0); }
OWN_FRAME void decoy(void) { COMPUTE(35.0); }

/* A frame of a megabyte, realigned and of varying size: the hardest kind to unwind. */
OWN_FRAME void solve(int size) {
    __attribute__((aligned(64))) volatile char aligned[64];
    volatile char large[size];
    aligned[0] = large[0] = 0;
    relax(), limit(), sink = aligned[0] + large[0];
}

#ifdef IN_ORDER
OWN_FRAME void layer(void) {
    int rank;
    MPI_Request request;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    while (rank == 0 && unlink("entered")) usleep(1000);
    MPI_Ibarrier(MPI_COMM_WORLD, &request);
    if (rank == 1) close(creat("entered", 0600));
    MPI_Wait(&request, MPI_STATUS_IGNORE);
}
#else
OWN_FRAME void layer(void) { MPI_Barrier(MPI_COMM_WORLD), sink = 0; }
#endif
OWN_FRAME void exchange(void) { layer(), sink = 0; }

OWN_FRAME void step(int rank) {
    if (rank == 0) solve(1 << 20), usleep(15000);
    else decoy();
    exchange(), sink = 0;
}
#ifdef __cplusplus
}
using namespace planted;
#endif

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    if (argc > 2) faster = argv[2];
    for (int i = 0; i < atoi(argv[1]); i++) step(rank);
    return MPI_Finalize();
}
