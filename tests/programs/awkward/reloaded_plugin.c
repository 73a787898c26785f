/* A second plug-in is loaded where the first was. Both come from this file, so their calls share an offset. */
#include <mpi.h>
#include <unistd.h>
#ifdef NAME
void NAME(int micros) {
    usleep(micros);
    MPI_Barrier(MPI_COMM_WORLD);
}
#else
#include <dlfcn.h>
static void run(const char *file, const char *name, int micros) {
    void *plugin = dlopen(file, RTLD_NOW);
    ((void (*)(int))dlsym(plugin, name))(micros);
    dlclose(plugin);
}
int main(void) {
    MPI_Init(0, 0);
    run("./mesh.so", "mesh", 10000);
    run("./flow.so", "flow", 300000);
    return MPI_Finalize();
}
#endif
