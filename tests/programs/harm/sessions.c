/* A session is independent of MPI_Init and MPI_Finalize. The argument says on which side of them it is used. */
#include <mpi.h>
#include <string.h>

int main(int count, char **arguments) {
    MPI_Session session;
    int is_before = !strcmp(arguments[1], "before"), is_within = !strcmp(arguments[1], "within");
    if (is_before) MPI_Session_init(MPI_INFO_NULL, MPI_ERRORS_RETURN, &session);
    MPI_Init(NULL, NULL);
    if (!is_before) MPI_Session_init(MPI_INFO_NULL, MPI_ERRORS_RETURN, &session);
    MPI_Barrier(MPI_COMM_WORLD);
    if (is_before || is_within) MPI_Session_finalize(&session);
    MPI_Finalize();
    if (!is_before && !is_within) MPI_Session_finalize(&session);
}
