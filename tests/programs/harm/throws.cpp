// An error handler throws through MPI, and so through the recorder.
#include <mpi.h>

static void complain(MPI_Comm *, int *code, ...) { throw *code; }

int main(int count, char **arguments) {
    MPI_Errhandler handler;
    int caught = 0, value = 0;
    MPI_Init(&count, &arguments);
    MPI_Comm_create_errhandler(complain, &handler);
    MPI_Comm_set_errhandler(MPI_COMM_WORLD, handler);
    try {
        MPI_Send(&value, 1, MPI_INT, 99, 0, MPI_COMM_WORLD);
    } catch (int) {
        caught = 1;
    }
    MPI_Sendrecv_replace(&value, 1, MPI_INT, 0, 0, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    MPI_Finalize();
    return !caught;
}
