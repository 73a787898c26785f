/* Every rank repeats `build_tables`, and the ranks share `solve`, which is three times as much work. */
#include <mpi.h>

static volatile double sink;

#define SPIN(steps) for (long step = 0; step < (steps); step++) sink = sink * 0.5 + 1

__attribute__((noinline)) static void build_tables(void) { SPIN(5000000); }
__attribute__((noinline)) static void solve(int ranks) { SPIN(15000000 / ranks); }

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
