/* Runs the case that the first argument names. Each case checks its own results, so a recorder that
 * changed them would fail the run. */
#define _GNU_SOURCE
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "timing.h"

#define WORLD MPI_COMM_WORLD
#define IGNORE MPI_STATUS_IGNORE
#define CHECK(condition) \
    ((condition) ? 0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), MPI_Abort(WORLD, 9)))
#define CASE(name) {#name, name}
#define RUN_CASE(threading, ...)                                            \
    int main(int argc, char **argv) {                                       \
        struct { const char *name; void (*run)(void); } cases[] = {__VA_ARGS__}; \
        int provided, found = 0;                                            \
        MPI_Init_thread(&argc, &argv, threading, &provided);                \
        MPI_Comm_rank(WORLD, &rank);                                        \
        MPI_Comm_size(WORLD, &size);                                        \
        for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)           \
            if (!strcmp(argv[1], cases[i].name)) cases[i].run(), found = 1; \
        CHECK(found && provided >= threading);                              \
        return MPI_Finalize();                                              \
    }

static int rank, size;

/* The planted delay: one rank comes 200 ms after the others. Every rank must call this. */
static inline void late(int who) { come_late(who, rank, size, 0.2); }

static inline void send_int(int value, int to, int tag, MPI_Comm comm) {
    MPI_Send(&value, 1, MPI_INT, to, tag, comm);
}

static inline int receive_int(int from, int tag, MPI_Comm comm) {
    int value;
    MPI_Recv(&value, 1, MPI_INT, from, tag, comm, IGNORE);
    return value;
}
