/* With -DTOOL, another tool that defines PMPI_Init too, as Darshan does. */
#define _GNU_SOURCE
#include <mpi.h>
#ifdef TOOL
#include <dlfcn.h>
int MPI_Init(int *argc, char ***argv) {
    return ((int (*)(int *, char ***))dlsym(RTLD_NEXT, "PMPI_Init"))(argc, argv);
}
int PMPI_Init(int *argc, char ***argv) __attribute__((alias("MPI_Init")));
#else
int main(void) {
    MPI_Init(0, 0);
    MPI_Barrier(MPI_COMM_WORLD);
    return MPI_Finalize();
}
#endif
