/* Messages are always under way: each is received three steps after it was sent, some by a wildcard that was
 * posted a step earlier. Rank 0 takes 3 ms a step and the others 1 ms.
 *
 *   stream STEPS [killed]
 */
#include <math.h>
#include <mpi.h>
#include <signal.h>

#include "timing.h"

int main(int count, char **arguments) {
    int rank, size, steps = atoi(arguments[1]), value = 0;
    double sent_s, taken;
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Init(&count, &arguments);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    double start_s = wall_s(), step_s = time_scale() * (rank ? 0.001 : 0.003), held_up_s = 0, longest_step_s = 0;
    for (int step = 0; step < steps + 3; step++) {
        double begun_s = wall_s();
        usleep(step_s * 1e6);
        held_up_s += wall_s() - begun_s - step_s;
        double now_s = wall_s();
        for (int tag = 0; tag < 2 && step < steps; tag++) MPI_Send(&now_s, 1, MPI_DOUBLE, (rank + 1) % size, tag, MPI_COMM_WORLD);
        if (step >= 3) {
            MPI_Recv(&sent_s, 1, MPI_DOUBLE, (rank + size - 1) % size, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
            held_up_s += wall_s() - fmax(now_s, sent_s);
        }
        MPI_Wait(&request, MPI_STATUS_IGNORE);
        if (step >= 2 && step < steps + 2) MPI_Irecv(&taken, 1, MPI_DOUBLE, MPI_ANY_SOURCE, 1, MPI_COMM_WORLD, &request);
        if (step % 50 == 0) MPI_Bcast(&value, 1, MPI_INT, 0, MPI_COMM_WORLD);
        longest_step_s = fmax(longest_step_s, wall_s() - begun_s);
    }
    report("run", wall_s() - start_s);
    report("held_up", held_up_s);
    report("longest_step", longest_step_s);
    if (count > 2) {
        MPI_Barrier(MPI_COMM_WORLD);
        raise(SIGKILL);
    }
    return MPI_Finalize();
}
