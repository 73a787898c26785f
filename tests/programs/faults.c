/* A program with one planted fault, or with that fault mended. Work is sleep, so times hold on few cores.
 *
 *   faults slow|serial|chain|moving [mended] [MILLISECONDS]
 */
#include <mpi.h>
#include <stdlib.h>
#include <string.h>

#include "timing.h"

enum { STEPS = 12, CULPRIT = 2 };

static int rank, size, mended;
static double unit = 10, overslept_s;

static void work(double units) {
    long nanoseconds = units * unit * 1e6;
    double due_s = wall_s() + nanoseconds / 1e9;
    if (nanoseconds > 0) nanosleep(&(struct timespec){nanoseconds / 1000000000, nanoseconds % 1000000000}, NULL);
    overslept_s += wall_s() - due_s;
}

/* The culprit has `extra` more work than the others. Mended, all share it. */
static double share(int culprit, double usual, double extra) { return usual + (mended ? extra / size : rank == culprit ? extra : 0); }

static void uneven_step(int culprit) {
    work(share(culprit, 1, 2));
    MPI_Barrier(MPI_COMM_WORLD);
}

static void prepare_alone(void) {
    int plan = 0;
    work(share(CULPRIT, 0, 3));
    MPI_Bcast(&plan, 1, MPI_INT, CULPRIT, MPI_COMM_WORLD);
}

static void compute_together(void) {
    int sum = 0;
    work(2);
    MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
}

/* A token goes round from the culprit. Mended, the culprit is four times as fast. */
static void head_of_chain(int token) {
    work(mended ? 1 : 4);
    MPI_Send(&token, 1, MPI_INT, (rank + 1) % size, 0, MPI_COMM_WORLD);
}

static void link_of_chain(int token) {
    MPI_Recv(&token, 1, MPI_INT, (rank + size - 1) % size, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    work(0.2);
    if ((rank + 1) % size != CULPRIT) MPI_Send(&token, 1, MPI_INT, (rank + 1) % size, 0, MPI_COMM_WORLD);
}

int main(int count, char **arguments) {
    MPI_Init(&count, &arguments);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    for (int i = 2; i < count; i++) {
        if (!strcmp(arguments[i], "mended")) mended = 1;
        else unit = atof(arguments[i]);
    }
    unit *= time_scale();
    double start_s = wall_s();
    for (int step = 0; step < STEPS; step++) {
        if (!strcmp(arguments[1], "chain")) {
            if (rank == CULPRIT) head_of_chain(step);
            else link_of_chain(step);
        } else if (!strcmp(arguments[1], "serial")) {
            prepare_alone();
        } else {
            uneven_step(strcmp(arguments[1], "moving") ? CULPRIT : step % size);
        }
        compute_together();
    }
    report("run", wall_s() - start_s);
    report("held_up", overslept_s);
    return MPI_Finalize();
}
