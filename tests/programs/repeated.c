/* Every rank repeats `build_tables`, and the ranks share `solve`, which is three times as much work. */
#include <mpi.h>

#include "timing.h"

static volatile double sink;

/* By CPU time, because the same instructions can take longer in one run than in the next. */
#define SPIN(seconds) FOR_CPU_S(seconds) for (int step = 0; step < 50000; step++) sink = sink * 0.5 + 1

__attribute__((noinline)) static void build_tables(void) { SPIN(0.015); }
__attribute__((noinline)) static void solve(int ranks) { SPIN(0.045 / ranks); }

int main(int count, char **arguments) {
    int ranks;
    MPI_Init(&count, &arguments);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    for (int round = 0; round < 20; round++) {
        build_tables();
        solve(ranks);
        MPI_Barrier(MPI_COMM_WORLD);
    }
    return MPI_Finalize();
}
