/* Four kinds of MPI program for SimGrid's smpirun, each with a fixed problem: simulated stencil|cg|fft|sweep
 * Their messages are real and their arithmetic is only timed, so 256 ranks run in seconds. */
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int rank, ranks;
static char *buffer;

static void work(double seconds) {
    static unsigned short seed[3];
    if (!seed[0]) seed[0] = 1 + rank, seed[1] = ranks;
    smpi_execute(seconds * (0.97 + 0.06 * erand48(seed)));
}

static MPI_Comm grid(int dimensions, int wraps, int *extents) {
    MPI_Comm comm;
    MPI_Dims_create(ranks, dimensions, extents);
    MPI_Cart_create(MPI_COMM_WORLD, dimensions, extents, (int[]){wraps, wraps, wraps}, 0, &comm);
    return comm;
}

static void sum(void) {
    double own = rank, all;
    MPI_Allreduce(&own, &all, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

static void halo(MPI_Comm comm, int dimensions, const int *extents, double edge, int cell_bytes) {
    MPI_Request requests[12];
    int count = 0;
    for (int axis = 0; axis < dimensions; axis++) {
        int sides[2], bytes = pow(edge, dimensions - 1) * extents[axis] / ranks * cell_bytes;
        MPI_Cart_shift(comm, axis, 1, &sides[0], &sides[1]);
        for (int side = 0; side < 2 && extents[axis] > 1; side++) {
            if (sides[side] == MPI_PROC_NULL) continue;
            MPI_Irecv(buffer, bytes, MPI_BYTE, sides[side], 1 - side, comm, &requests[count++]);
            MPI_Isend(buffer, bytes, MPI_BYTE, sides[side], side, comm, &requests[count++]);
        }
    }
    MPI_Waitall(count, requests, MPI_STATUSES_IGNORE);
}

/* Heat in a box with walls. The residual is summed on every fifth step. */
static void stencil(void) {
    int extents[3] = {0};
    MPI_Comm comm = grid(3, 0, extents);
    for (int step = 1; step <= 20; step++) {
        halo(comm, 3, extents, 320, 16);
        work(pow(320, 3) / ranks * 8e-9);
        if (step % 5 == 0) sum();
    }
}

/* Conjugate gradients on a plane: a halo and two dot products in each iteration. */
static void cg(void) {
    int extents[2] = {0};
    MPI_Comm comm = grid(2, 0, extents);
    double cells = 3000.0 * 3000 / ranks;
    for (int step = 0; step < 30; step++) {
        halo(comm, 2, extents, 3000, 8);
        work(cells * 5e-9);
        sum();
        work(cells * 2e-9);
        sum();
        work(cells * 1e-9);
    }
}

/* Slabs of a cube of complex numbers, transposed among all ranks. */
static void fft(void) {
    double points = pow(256, 3) / ranks;
    int block = points * 16 / ranks;
    for (int step = 0; step < 4; step++) {
        work(points * 40e-9);
        MPI_Alltoall(buffer, block, MPI_BYTE, buffer + (long)block * ranks, block, MPI_BYTE, MPI_COMM_WORLD);
        work(points * 20e-9);
        sum();
    }
}

/* As in an SSOR solver: planes pass from one corner to the other, and then back. */
static void sweep(void) {
    int extents[2] = {0}, sides[2][2];
    MPI_Comm comm = grid(2, 0, extents);
    for (int axis = 0; axis < 2; axis++) MPI_Cart_shift(comm, axis, 1, &sides[axis][0], &sides[axis][1]);
    for (int pass = 0; pass < 6; pass++) {
        for (int plane = 0; plane < 24; plane++) {
            for (int axis = 0; axis < 2; axis++)
                if (sides[axis][pass % 2] != MPI_PROC_NULL)
                    MPI_Recv(buffer, 40960 / extents[1 - axis], MPI_BYTE, sides[axis][pass % 2], 0, comm, MPI_STATUS_IGNORE);
            work(30e-3 / ranks);
            for (int axis = 0; axis < 2; axis++)
                if (sides[axis][1 - pass % 2] != MPI_PROC_NULL)
                    MPI_Send(buffer, 40960 / extents[1 - axis], MPI_BYTE, sides[axis][1 - pass % 2], 0, comm);
        }
        if (pass % 2) sum();
    }
}

int main(int argc, char **argv) {
    const struct { const char *name; void (*run)(void); } programs[] = {{"stencil", stencil}, {"cg", cg}, {"fft", fft}, {"sweep", sweep}};
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    buffer = SMPI_SHARED_MALLOC((1L << 30) / ranks);
    for (int which = 0; which < 4; which++)
        if (argc > 1 && !strcmp(argv[1], programs[which].name)) programs[which].run();
    double own = MPI_Wtime();
    printf("%.9f\n", own);
    SMPI_SHARED_FREE(buffer);
    return MPI_Finalize();
}
