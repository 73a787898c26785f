/* MPI_THREAD_MULTIPLE, on 2 ranks. */
#include "cases.h"
#include <pthread.h>
#include <time.h>

static void run_threads(long count, void *(*body)(void *)) {
    pthread_t threads[4];
    for (long i = 0; i < count; i++) pthread_create(&threads[i], NULL, body, (void *)i);
    for (long i = 0; i < count; i++) pthread_join(threads[i], NULL);
}

static void *exchange(void *thread) {
    int in, tag = (int)(long)thread;
    MPI_Request requests[2];
    for (int i = 0; i < 40; i++) {
        MPI_Irecv(&in, 1, MPI_INT, MPI_ANY_SOURCE, tag, WORLD, &requests[0]);
        MPI_Isend(&i, 1, MPI_INT, 1 - rank, tag, WORLD, &requests[1]);
        MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
        CHECK(in == i);
    }
    return NULL;
}

static void side_by_side(void) { run_threads(3, exchange); }

static MPI_Request handed_over;

static void *wait_for_it(void *unused) {
    late(1);
    MPI_Wait(&handed_over, IGNORE);
    return unused;
}

static void handover(void) {
    int in;
    if (rank) return late(1), send_int(1, 0, 0, WORLD);
    MPI_Irecv(&in, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &handed_over);
    run_threads(1, wait_for_it);
}

static void *compute(void *unused) {
    struct timespec used = {0};
    while (used.tv_nsec < 300000000) clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return unused;
}

static void silent(void) { run_threads(rank, compute); }

RUN_CASE(MPI_THREAD_MULTIPLE, CASE(side_by_side), CASE(handover), CASE(silent))
