/* Prints what this MPI's header says, as the recorder's tables name it. */
#include <mpi.h>
#include <stddef.h>
#include <stdio.h>

#define SHOW(name, value) printf("%s: %ld\n", name, (long)(value))

int main(void) {
    SHOW("handle_bytes", sizeof(MPI_Comm));
    SHOW("status_bytes", sizeof(MPI_Status));
    SHOW("source_offset", offsetof(MPI_Status, MPI_SOURCE));
    SHOW("status_ignore", MPI_STATUS_IGNORE);
    SHOW("any_source", MPI_ANY_SOURCE);
    SHOW("any_tag", MPI_ANY_TAG);
    SHOW("proc_null", MPI_PROC_NULL);
    SHOW("root", MPI_ROOT);
    SHOW("cart", MPI_CART);
    SHOW("graph", MPI_GRAPH);
    SHOW("dist_graph", MPI_DIST_GRAPH);
    SHOW("thread_funneled", MPI_THREAD_FUNNELED);
    SHOW("thread_multiple", MPI_THREAD_MULTIPLE);
    SHOW("err_truncate", MPI_ERR_TRUNCATE);
    SHOW("err_in_status", MPI_ERR_IN_STATUS);
    SHOW("err_pending", MPI_ERR_PENDING);
#ifndef OPEN_MPI
    SHOW("world", MPI_COMM_WORLD);
    SHOW("own", MPI_COMM_SELF);
    SHOW("no_communicator", MPI_COMM_NULL);
    SHOW("no_request", MPI_REQUEST_NULL);
    SHOW("byte", MPI_BYTE);
#endif
    return (void *)MPI_STATUS_IGNORE != (void *)MPI_STATUSES_IGNORE || sizeof(MPI_Request) != sizeof(MPI_Comm) ||
           offsetof(MPI_Status, MPI_TAG) != offsetof(MPI_Status, MPI_SOURCE) + sizeof(int) ||
           offsetof(MPI_Status, MPI_ERROR) != offsetof(MPI_Status, MPI_TAG) + sizeof(int);
}
