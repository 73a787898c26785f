/* Collectives that are large enough to keep a member until one that it does not need has come. */
#include "cases.h"

#define BYTES (1 << 20)
static char own[BYTES], all[4 * BYTES];

static void broadcast(void) {
    late(1);
    MPI_Bcast(own, BYTES, MPI_CHAR, 0, WORLD);
    late(0);
}

static void started_broadcast(void) {
    MPI_Request request;
    late(1);
    MPI_Ibcast(own, BYTES, MPI_CHAR, 0, WORLD, &request);
    MPI_Wait(&request, IGNORE);
    late(0);
}

static void gather(void) {
    late(1);
    MPI_Gather(own, BYTES, MPI_CHAR, all, BYTES, MPI_CHAR, 1, WORLD);
    late(0);
}

RUN_CASE(MPI_THREAD_SINGLE, CASE(broadcast), CASE(started_broadcast), CASE(gather))
