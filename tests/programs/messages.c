/* Point-to-point idioms. */
#include "cases.h"

static void wildcards(void) {
    int a, b, index;
    MPI_Request requests[2];
    late(2);
    for (int i = 0; rank > 0 && i < 3; i++) send_int(rank, 0, 10 * rank + i, WORLD);
    if (rank > 0) return;
    int sum = receive_int(MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD) + receive_int(MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD);
    for (int round = 0; round < 2; round++) {
        MPI_Irecv(&a, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &requests[0]);
        MPI_Irecv(&b, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &requests[1]);
        if (round) MPI_Waitany(2, requests, &index, IGNORE);
        MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
        sum += a + b;
    }
    CHECK(sum == 9);
}

static void null_process(void) {
    int in = -1, above = rank + 1 < size ? rank + 1 : MPI_PROC_NULL, below = rank ? rank - 1 : MPI_PROC_NULL;
    MPI_Request requests[2];
    MPI_Message message;
    late(0);
    MPI_Sendrecv(&rank, 1, MPI_INT, above, 0, &in, 1, MPI_INT, below, 0, WORLD, IGNORE);
    MPI_Irecv(&in, 1, MPI_INT, below, MPI_ANY_TAG, WORLD, &requests[0]);
    MPI_Isend(&rank, 1, MPI_INT, above, 1, WORLD, &requests[1]);
    MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
    MPI_Probe(MPI_PROC_NULL, 0, WORLD, IGNORE);
    MPI_Mprobe(MPI_PROC_NULL, 0, WORLD, &message, IGNORE);
    MPI_Mrecv(&in, 1, MPI_INT, &message, IGNORE);
    CHECK(in == rank - 1);
}

static void to_self(void) {
    int in;
    MPI_Request request;
    MPI_Isend(&rank, 1, MPI_INT, rank, 0, WORLD, &request);
    CHECK(receive_int(rank, 0, WORLD) == rank);
    MPI_Wait(&request, IGNORE);
    MPI_Sendrecv(&rank, 1, MPI_INT, 0, 0, &in, 1, MPI_INT, 0, 0, MPI_COMM_SELF, IGNORE);
}

static void send_modes(void) {
    static char room[4096];
    int in[2], length;
    void *detached;
    MPI_Request requests[4];
    if (rank == 1) for (int i = 0; i < 2; i++) MPI_Irecv(&in[i], 1, MPI_INT, 0, 9, WORLD, &requests[i]);
    MPI_Barrier(WORLD);
    late(1);
    if (rank == 1) {
        for (int i = 0; i < 6; i++) receive_int(0, 0, WORLD);
        MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
        return;
    }
    MPI_Buffer_attach(room, sizeof room);
    MPI_Ssend(&rank, 1, MPI_INT, 1, 0, WORLD);
    MPI_Bsend(&rank, 1, MPI_INT, 1, 0, WORLD);
    MPI_Rsend(&rank, 1, MPI_INT, 1, 9, WORLD);
    MPI_Send(&rank, 1, MPI_INT, 1, 0, WORLD);
    MPI_Issend(&rank, 1, MPI_INT, 1, 0, WORLD, &requests[0]);
    MPI_Ibsend(&rank, 1, MPI_INT, 1, 0, WORLD, &requests[1]);
    MPI_Irsend(&rank, 1, MPI_INT, 1, 9, WORLD, &requests[2]);
    MPI_Isend(&rank, 1, MPI_INT, 1, 0, WORLD, &requests[3]);
    MPI_Waitall(4, requests, MPI_STATUSES_IGNORE);
    MPI_Buffer_detach(&detached, &length);
}

static void replace(void) {
    int value = rank;
    late(1);
    for (int i = 0; i < size; i++)
        MPI_Sendrecv_replace(&value, 1, MPI_INT, (rank + 1) % size, i, MPI_ANY_SOURCE, i, WORLD, IGNORE);
    CHECK(value == rank);
}

/* Small sends are complete at once, and both MPIs then return one and the same handle. */
static void shared_handle(void) {
    MPI_Request requests[20];
    for (int i = 0; i < 20; i++)
        if (rank) receive_int(0, i, WORLD); else MPI_Isend(&rank, 1, MPI_INT, 1, i, WORLD, &requests[i]);
    if (rank) return;
    for (int i = 0; i < 10; i++) MPI_Wait(&requests[i], IGNORE);
    MPI_Waitall(10, requests + 10, MPI_STATUSES_IGNORE);
}

static void freed_requests(void) {
    int in;
    MPI_Request request;
    for (int i = 0; i < 10; i++) {
        MPI_Issend(&rank, 1, MPI_INT, 1 - rank, i, WORLD, &request);
        MPI_Request_free(&request);
        MPI_Irecv(&in, 1, MPI_INT, MPI_ANY_SOURCE, i, WORLD, &request);
        MPI_Wait(&request, IGNORE);
        if (i == 4) late(1);
    }
    MPI_Barrier(WORLD);
}

static void null_requests(void) {
    int in[3], index, count, flag = 0, indices[5];
    MPI_Request requests[5];
    for (int i = 0; i < 5; i++) requests[i] = MPI_REQUEST_NULL;
    for (int round = 0; round < 5; round++) {
        if (round == 2) late(1);
        for (int i = 0; i < 2; i++)
            if (rank) send_int(i, 0, i, WORLD);
            else MPI_Irecv(&in[i], 1, MPI_INT, MPI_ANY_SOURCE, i, WORLD, &requests[3 - 2 * i]);
        if (round == 0) do MPI_Waitany(5, requests, &index, IGNORE); while (index != MPI_UNDEFINED);
        if (round == 1) do MPI_Waitsome(5, requests, &count, indices, MPI_STATUSES_IGNORE); while (count >= 0);
        if (round == 2) do MPI_Testsome(5, requests, &count, indices, MPI_STATUSES_IGNORE); while (count >= 0);
        if (round == 3) do MPI_Testany(5, requests, &index, &flag, IGNORE); while (!flag || index >= 0);
        if (round == 4) do MPI_Testall(5, requests, &flag, MPI_STATUSES_IGNORE); while (!flag);
    }
    MPI_Waitall(0, NULL, MPI_STATUSES_IGNORE);
}

static void persistent(void) {
    int in;
    MPI_Request requests[2];
    MPI_Recv_init(&in, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &requests[0]);
    MPI_Send_init(&rank, 1, MPI_INT, (rank + 1) % size, rank, WORLD, &requests[1]);
    for (int i = 0; i < 10; i++) {
        if (i == 5) late(1);
        if (i % 2) MPI_Startall(2, requests); else MPI_Start(&requests[0]), MPI_Start(&requests[1]);
        MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
        MPI_Wait(&requests[0], IGNORE);
        CHECK(in == (rank + size - 1) % size);
    }
    for (int i = 0; i < 2; i++) MPI_Request_free(&requests[i]);
}

static void cancelled(void) {
    int in;
    MPI_Request request;
    for (int i = 0; rank == 0 && i < 4; i++) {
        MPI_Irecv(&in, 1, MPI_INT, i % 2 ? MPI_ANY_SOURCE : 1, 0, WORLD, &request);
        MPI_Cancel(&request);
        if (i < 2) MPI_Wait(&request, IGNORE); else MPI_Request_free(&request);
    }
    MPI_Barrier(WORLD);
    late(1);
    if (rank) {
        send_int(7, 0, 0, WORLD);
        send_int(8, 0, 0, WORLD);
        return;
    }
    /* This one is cancelled too late. */
    MPI_Irecv(&in, 1, MPI_INT, 1, 0, WORLD, &request);
    CHECK(receive_int(1, 0, WORLD) == 8);
    MPI_Cancel(&request);
    MPI_Wait(&request, IGNORE);
    CHECK(in == 7);
}

/* Pairing by the order of the waits would give the first wait the early message, and so no waiting. */
static void out_of_order(void) {
    int in[2];
    MPI_Request requests[2];
    if (rank) {
        send_int(1, 0, 0, WORLD);
        late(1);
        send_int(2, 0, 0, WORLD);
        return;
    }
    for (int i = 0; i < 2; i++) MPI_Irecv(&in[i], 1, MPI_INT, 1, 0, WORLD, &requests[i]);
    late(1);
    MPI_Wait(&requests[1], IGNORE);
    MPI_Wait(&requests[0], IGNORE);
}

static void probes(void) {
    int in, flag = 0;
    MPI_Message first, second;
    MPI_Request request;
    MPI_Status status;
    late(1);
    for (int i = 0; rank && i < 5; i++) send_int(i, 0, 3, WORLD);
    if (rank) return;
    MPI_Probe(MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &status);
    receive_int(status.MPI_SOURCE, status.MPI_TAG, WORLD);
    MPI_Mprobe(MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &first, IGNORE);
    while (!flag) MPI_Improbe(1, 3, WORLD, &flag, &second, IGNORE);
    CHECK(receive_int(1, 3, WORLD) == 3);
    MPI_Imrecv(&in, 1, MPI_INT, &second, &request);
    MPI_Wait(&request, IGNORE);
    MPI_Mrecv(&in, 1, MPI_INT, &first, IGNORE);
    CHECK(in == 1);
    do MPI_Iprobe(1, MPI_ANY_TAG, WORLD, &flag, IGNORE); while (!flag);
    MPI_Irecv(&in, 1, MPI_INT, MPI_ANY_SOURCE, 3, WORLD, &request);
    do MPI_Request_get_status(request, &flag, IGNORE); while (!flag);
    MPI_Wait(&request, IGNORE);
}

/* The sender is held until the receive, and not only until the probe. */
static void held_by_probe(void) {
    int in;
    MPI_Message message;
    if (rank) {
        late(0);
        MPI_Ssend(&rank, 1, MPI_INT, 0, 0, WORLD);
        return;
    }
    MPI_Mprobe(1, 0, WORLD, &message, IGNORE);
    late(0);
    MPI_Mrecv(&in, 1, MPI_INT, &message, IGNORE);
}

/* One of the two probes succeeds all the time that the other waits. */
static void two_probes(void) {
    int first = 0, second = 0;
    if (rank) {
        send_int(1, 0, 1, WORLD);
        late(1);
        send_int(2, 0, 2, WORLD);
        return;
    }
    late(1);
    while (!first || !second) MPI_Iprobe(1, 1, WORLD, &first, IGNORE), MPI_Iprobe(1, 2, WORLD, &second, IGNORE);
    CHECK(receive_int(1, 1, WORLD) + receive_int(1, 2, WORLD) == 3);
}

/* A million tests that cannot succeed, work, and then a spin until the late message comes. */
static void polling(void) {
    int in, flag = 0;
    MPI_Request request;
    if (rank) {
        receive_int(0, 0, WORLD);
        late(1);
        send_int(1, 0, 0, WORLD);
        return;
    }
    MPI_Irecv(&in, 1, MPI_INT, 1, 0, WORLD, &request);
    double start_s = wall_s();
    for (int i = 0; i < 1000000; i++) MPI_Test(&request, &flag, IGNORE);
    /* A gap is work only if it outlasts the polls around it, however slow those were. */
    double polled_s = wall_s() - start_s, worked_s = 0.2 + polled_s;
    FOR_CPU_S(worked_s) {}
    for (int i = 0; i < 1000; i++) MPI_Test(&request, &flag, IGNORE);
    report("work", worked_s);
    send_int(0, 1, 0, WORLD);
    late(1);
    while (!flag) MPI_Test(&request, &flag, IGNORE);
}

static void errors(void) {
    int two[2] = {1, 2};
    MPI_Request request;
    MPI_Comm_set_errhandler(WORLD, MPI_ERRORS_RETURN);
    CHECK(MPI_Send(two, 1, MPI_INT, size + 5, 0, WORLD) != MPI_SUCCESS);
    CHECK(MPI_Send(two, 1, MPI_DATATYPE_NULL, 0, 0, WORLD) != MPI_SUCCESS);
    CHECK(MPI_Bcast(two, 1, MPI_INT, 0, MPI_COMM_NULL) != MPI_SUCCESS);
    for (int i = 0; rank && i < 2; i++) MPI_Send(two, 2, MPI_INT, 0, 0, WORLD);
    if (rank) return;
    /* Both are too short for their messages, and take them all the same. */
    CHECK(MPI_Recv(two, 1, MPI_INT, 1, 0, WORLD, IGNORE) != MPI_SUCCESS);
    MPI_Irecv(two, 1, MPI_INT, 1, 0, WORLD, &request);
    CHECK(MPI_Wait(&request, IGNORE) != MPI_SUCCESS);
}

/* No two calls are alike, which is the worst case for the size of a trace. */
static void irregular(void) {
    static char out[4096], in[4096];
    MPI_Request requests[2];
    for (int i = 0; i < 20000; i++) {
        MPI_Irecv(in, sizeof in, MPI_CHAR, 0, i, WORLD, &requests[0]);
        MPI_Isend(out, rand() % sizeof out, MPI_CHAR, 0, i, WORLD, &requests[1]);
        MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
    }
}

/* What MPI 4 added, or the same messages without it. */
static void newer_functions(void) {
    int in, other = 1 - rank;
    late(1);
#if MPI_VERSION >= 4
    MPI_Request request;
    MPI_Sendrecv_c(&rank, 1, MPI_INT, other, 0, &in, 1, MPI_INT, other, 0, WORLD, IGNORE);
    MPI_Isendrecv(&rank, 1, MPI_INT, other, 0, &in, 1, MPI_INT, other, 0, WORLD, &request);
    MPI_Wait(&request, IGNORE);
    MPI_Allreduce_init(&rank, &in, 1, MPI_INT, MPI_SUM, WORLD, MPI_INFO_NULL, &request);
    for (int i = 0; i < 3; i++) MPI_Start(&request), MPI_Wait(&request, IGNORE);
    MPI_Request_free(&request);
#else
    for (int i = 0; i < 2; i++) MPI_Sendrecv(&rank, 1, MPI_INT, other, 0, &in, 1, MPI_INT, other, 0, WORLD, IGNORE);
#endif
}

RUN_CASE(MPI_THREAD_SINGLE, CASE(wildcards), CASE(null_process), CASE(to_self), CASE(send_modes), CASE(replace),
         CASE(shared_handle), CASE(freed_requests), CASE(null_requests), CASE(persistent), CASE(cancelled),
         CASE(out_of_order), CASE(probes), CASE(held_by_probe), CASE(two_probes),
         CASE(polling), CASE(errors), CASE(irregular), CASE(newer_functions))
