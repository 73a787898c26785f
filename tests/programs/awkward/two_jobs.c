/* One of two jobs that run side by side, each slow to open one rank's file. Link it with -rdynamic. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
static const char *slow;
/* Stands in for a file server that answers one rank late. */
int open64(const char *path, int flags, int mode) {
    if (slow && strstr(path, slow)) usleep(1000000);
    return ((int (*)(const char *, int, int))dlsym(RTLD_NEXT, "open64"))(path, flags, mode);
}
int main(int argc, char **argv) {
    slow = argv[1];
    MPI_Init(0, 0);
    MPI_Barrier(MPI_COMM_WORLD);
    MPI_Finalize();
    puts("done");
}
