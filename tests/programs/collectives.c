/* Collectives, communicators, windows and files, on 4 ranks. */
#include "cases.h"

static int out[64], in[64];
static const int ones[4] = {1, 1, 1, 1}, places[4] = {0, 1, 2, 3}, byte_places[4] = {0, 4, 8, 12};

/* Makes a collective in its blocking and its non-blocking form. */
#define BOTH(Blocking, Posted, ...)           \
    do {                                      \
        MPI_Request request;                  \
        MPI_##Blocking(__VA_ARGS__);          \
        MPI_##Posted(__VA_ARGS__, &request);  \
        MPI_Wait(&request, IGNORE);           \
    } while (0)

static void every_collective(void) {
    MPI_Datatype types[4] = {MPI_INT, MPI_INT, MPI_INT, MPI_INT};
    late(3);
    BOTH(Barrier, Ibarrier, WORLD);
    BOTH(Bcast, Ibcast, out, 1, MPI_INT, 1, WORLD);
    BOTH(Reduce, Ireduce, out, in, 1, MPI_INT, MPI_SUM, 2, WORLD);
    BOTH(Gather, Igather, out, 1, MPI_INT, in, 1, MPI_INT, 3, WORLD);
    BOTH(Gatherv, Igatherv, out, 1, MPI_INT, in, ones, places, MPI_INT, 0, WORLD);
    BOTH(Scatter, Iscatter, out, 1, MPI_INT, in, 1, MPI_INT, 1, WORLD);
    BOTH(Scatterv, Iscatterv, out, ones, places, MPI_INT, in, 1, MPI_INT, 2, WORLD);
    BOTH(Allreduce, Iallreduce, out, in, 1, MPI_INT, MPI_SUM, WORLD);
    BOTH(Allgather, Iallgather, out, 1, MPI_INT, in, 1, MPI_INT, WORLD);
    BOTH(Allgatherv, Iallgatherv, out, 1, MPI_INT, in, ones, places, MPI_INT, WORLD);
    BOTH(Alltoall, Ialltoall, out, 1, MPI_INT, in, 1, MPI_INT, WORLD);
    BOTH(Alltoallv, Ialltoallv, out, ones, places, MPI_INT, in, ones, places, MPI_INT, WORLD);
    BOTH(Alltoallw, Ialltoallw, out, ones, byte_places, types, in, ones, byte_places, types, WORLD);
    BOTH(Reduce_scatter, Ireduce_scatter, out, in, ones, MPI_INT, MPI_SUM, WORLD);
    BOTH(Reduce_scatter_block, Ireduce_scatter_block, out, in, 1, MPI_INT, MPI_SUM, WORLD);
    BOTH(Scan, Iscan, out, in, 1, MPI_INT, MPI_SUM, WORLD);
    BOTH(Exscan, Iexscan, out, in, 1, MPI_INT, MPI_SUM, WORLD);
}

/* Every argument that the standard calls insignificant is null. */
static void in_place(void) {
    const MPI_Datatype none = MPI_DATATYPE_NULL;
    in[rank] = rank;
    late(2);
    MPI_Allgather(MPI_IN_PLACE, 77, none, in, 1, MPI_INT, WORLD);
    CHECK(in[3] == 3);
    MPI_Allgatherv(MPI_IN_PLACE, 77, none, in, ones, places, MPI_INT, WORLD);
    MPI_Alltoall(MPI_IN_PLACE, 77, none, in, 1, MPI_INT, WORLD);
    MPI_Alltoallv(MPI_IN_PLACE, NULL, NULL, none, in, ones, places, MPI_INT, WORLD);
    if (rank == 0) {
        MPI_Gather(MPI_IN_PLACE, 77, none, in, 1, MPI_INT, 0, WORLD);
        MPI_Gatherv(MPI_IN_PLACE, 77, none, in, ones, places, MPI_INT, 0, WORLD);
        MPI_Scatterv(out, ones, places, MPI_INT, MPI_IN_PLACE, 77, none, 0, WORLD);
    } else {
        MPI_Gather(out, 1, MPI_INT, NULL, 77, none, 0, WORLD);
        MPI_Gatherv(out, 1, MPI_INT, NULL, NULL, NULL, none, 0, WORLD);
        MPI_Scatterv(NULL, NULL, NULL, none, in, 1, MPI_INT, 0, WORLD);
    }
}

/* Members that move no data may leave before the late rank comes. */
static void no_data(void) {
    int counts[4] = {0};
    if (rank < 2) counts[1 - rank] = 1;
    late(3);
    MPI_Bcast(out, 0, MPI_INT, 3, WORLD);
    MPI_Allreduce(out, in, 0, MPI_INT, MPI_SUM, WORLD);
    MPI_Reduce(out, in, 0, MPI_INT, MPI_SUM, 0, WORLD);
    MPI_Alltoallv(out, counts, places, MPI_INT, in, counts, places, MPI_INT, WORLD);
    MPI_Gatherv(out, rank == 1, MPI_INT, in, counts, places, MPI_INT, 0, WORLD);
}

static void pass_around(MPI_Comm comm) {
    int position, members;
    MPI_Comm_rank(comm, &position);
    MPI_Comm_size(comm, &members);
    MPI_Sendrecv_replace(in, 1, MPI_INT, (position + 1) % members, 0, MPI_ANY_SOURCE, 0, comm, IGNORE);
    MPI_Bcast(in, 1, MPI_INT, 0, comm);
}

/* Each new communicator has other members than the last, and likely its handle. */
static void freed_communicators(void) {
    MPI_Comm comm;
    for (int i = 0; i < 6; i++) {
        MPI_Comm_split(WORLD, i % 2 ? rank / 2 : rank % 2, i % 3 ? rank : -rank, &comm);
        if (i == 3) late(1);
        pass_around(comm);
        MPI_Comm_free(&comm);
    }
}

/* Messages on twins overtake each other, and only some ranks make some communicators. */
static void twins(void) {
    MPI_Comm first, second, some;
    MPI_Group world, pair;
    MPI_Request request;
    MPI_Comm_group(WORLD, &world);
    MPI_Group_incl(world, 2, (int[]){3, 1}, &pair);
    if (rank % 2) MPI_Comm_create_group(WORLD, pair, 5, &some), pass_around(some);
    MPI_Comm_create(WORLD, pair, &some);
    if (rank % 2) pass_around(some);
    MPI_Comm_dup(WORLD, &first);
    MPI_Comm_idup(WORLD, &second, &request);
    MPI_Wait(&request, IGNORE);
    if (rank == 0) MPI_Isend(out, 1, MPI_INT, 1, 0, first, &request);
    late(0);
    if (rank == 0) {
        send_int(2, 1, 0, second);
        MPI_Wait(&request, IGNORE);
    }
    if (rank == 1) receive_int(0, 0, second), receive_int(0, 0, first);
}

/* Rank 0 alone faces the other three. */
static void intercommunicator(void) {
    MPI_Comm side, inter, copy, merged;
    MPI_Comm_split(WORLD, rank > 0, -rank, &side);
    MPI_Intercomm_create(side, 0, WORLD, rank ? 0 : 3, 4, &inter);
    MPI_Comm_dup(inter, &copy);
    late(2);
    MPI_Bcast(out, 1, MPI_INT, rank == 0 ? 1 : rank == 2 ? MPI_ROOT : MPI_PROC_NULL, copy);
    for (int i = 0; i < 3; i++)
        if (rank == 0) receive_int(MPI_ANY_SOURCE, 0, inter); else if (i == 0) send_int(rank, 0, 0, inter);
    MPI_Gather(out, 1, MPI_INT, in, 1, MPI_INT, rank ? 0 : MPI_ROOT, inter);
    MPI_Allreduce(out, in, 1, MPI_INT, MPI_SUM, inter);
    MPI_Barrier(inter);
    MPI_Intercomm_merge(inter, rank == 0, &merged);
    pass_around(merged);
}

static void exchange_with_neighbours(MPI_Comm comm) {
    MPI_Datatype types[4] = {MPI_INT, MPI_INT, MPI_INT, MPI_INT};
    MPI_Aint bytes[4] = {0, 4, 8, 12};
    BOTH(Neighbor_allgather, Ineighbor_allgather, out, 1, MPI_INT, in, 1, MPI_INT, comm);
    BOTH(Neighbor_allgatherv, Ineighbor_allgatherv, out, 1, MPI_INT, in, ones, places, MPI_INT, comm);
    BOTH(Neighbor_alltoall, Ineighbor_alltoall, out, 1, MPI_INT, in, 1, MPI_INT, comm);
    BOTH(Neighbor_alltoallv, Ineighbor_alltoallv, out, ones, places, MPI_INT, in, ones, places, MPI_INT, comm);
    BOTH(Neighbor_alltoallw, Ineighbor_alltoallw, out, ones, bytes, types, in, ones, bytes, types, comm);
}

/* 12 directed edges in the grid, 6 in the chain and 4 in the ring. */
static void topologies(void) {
    MPI_Comm grid, row, chain, ring;
    int before = (rank + 3) % 4, after = (rank + 1) % 4;
    MPI_Cart_create(WORLD, 2, (int[]){2, 2}, (int[]){1, 0}, 1, &grid);
    MPI_Cart_sub(grid, (int[]){0, 1}, &row);
    MPI_Graph_create(WORLD, 4, (int[]){1, 3, 5, 6}, (int[]){1, 0, 2, 1, 3, 2}, 0, &chain);
    MPI_Dist_graph_create_adjacent(WORLD, 1, &before, ones, 1, &after, ones, MPI_INFO_NULL, 0, &ring);
    late(1);
    exchange_with_neighbours(grid);
    exchange_with_neighbours(chain);
    exchange_with_neighbours(ring);
    pass_around(row);
}

static void fences(void) {
    MPI_Win window;
    int *base;
    MPI_Win_allocate(sizeof(int), sizeof(int), MPI_INFO_NULL, WORLD, &base, &window);
    MPI_Win_fence(0, window);
    late(2);
    MPI_Put(&rank, 1, MPI_INT, (rank + 1) % size, 0, 1, MPI_INT, window);
    MPI_Win_fence(0, window);
    MPI_Win_lock(MPI_LOCK_EXCLUSIVE, 0, 0, window);
    MPI_Get(in, 1, MPI_INT, 0, 0, 1, MPI_INT, window);
    MPI_Win_unlock(0, window);
    MPI_Win_free(&window);
}

static void files(void) {
    MPI_File file;
    MPI_Request request;
    MPI_File_open(WORLD, "data", MPI_MODE_CREATE | MPI_MODE_RDWR, MPI_INFO_NULL, &file);
    late(1);
    MPI_File_set_view(file, 0, MPI_INT, MPI_INT, "native", MPI_INFO_NULL);
    MPI_File_write_at_all(file, rank, &rank, 1, MPI_INT, IGNORE);
    MPI_File_sync(file);
    MPI_File_iread_at(file, rank, in, 1, MPI_INT, &request);
    MPI_Wait(&request, IGNORE);
    CHECK(in[0] == rank);
    MPI_File_close(&file);
}

RUN_CASE(MPI_THREAD_SINGLE, CASE(every_collective), CASE(in_place), CASE(no_data), CASE(freed_communicators),
         CASE(twins), CASE(intercommunicator), CASE(topologies), CASE(fences), CASE(files))
