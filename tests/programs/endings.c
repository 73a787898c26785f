/* Runs that end badly, or oddly. */
#include "cases.h"
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

static void exchange(int rounds) {
    int in;
    for (int i = 0; i < rounds; i++)
        MPI_Sendrecv(&i, 1, MPI_INT, (rank + 1) % size, 0, &in, 1, MPI_INT, (rank + size - 1) % size, 0, WORLD, IGNORE);
}

/* Returns on rank 1 alone, well after rank 0 has begun to wait for ever. */
static void exchange_and_hang(int rounds) {
    exchange(rounds);
    late(1);
    if (rank == 0) receive_int(1, 1, WORLD);
}

static void killed(void) { exchange_and_hang(1000), raise(SIGKILL); }
static void crashed(void) { exchange_and_hang(10), raise(SIGSEGV); }
static void aborted(void) { exchange_and_hang(10), MPI_Abort(WORLD, 7); }

static void killed_while_polling(void) {
    int flag;
    for (int i = 0; i < 5000; i++) MPI_Iprobe(0, 0, WORLD, &flag, IGNORE);
    raise(SIGKILL);
}

static void hung(void) {
    exchange_and_hang(10);
    puts("hung");
    fflush(stdout);
    sleep(600);
}

static long resident_kilobytes(void) {
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_maxrss;
}

static void long_run(void) {
    exchange(1000);
    long before = resident_kilobytes();
    exchange(3000000);
    printf("%ld\n", resident_kilobytes() - before);
}

/* The limit on a file's size stands in for a full disk. Passing it would raise SIGXFSZ. */
static void out_of_space(void) {
    int in;
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){40000, 40000});
    for (int i = 0; i < 50000; i++) MPI_Sendrecv(&i, 1, MPI_INT, rank, 0, &in, 1, MPI_INT, rank, 0, WORLD, IGNORE);
    if (rank == 0) puts("done");
}

static void finalize(void) { exchange(5), MPI_Finalize(); }
static void finalized_at_exit(void) { atexit(finalize), exit(0); }

static void forked(void) {
    exchange(5);
    if (fork() == 0) MPI_Pcontrol(5), _exit(0);
    wait(NULL);
    CHECK(system("true") == 0);
    exchange(5);
}

static void ordinary(void) {
    exchange(10);
    if (rank == 0) printf("preload %s\n", getenv("LD_PRELOAD"));
}

/* Both ranks work for 10 ms in turn, 30 times. */
static void take_turns(void) {
    for (int i = 0; i < 60; i++)
        if (i % 2 == rank) usleep(10000), send_int(i, 1 - rank, 0, WORLD); else receive_int(1 - rank, 0, WORLD);
}

RUN_CASE(MPI_THREAD_SINGLE, CASE(killed), CASE(crashed), CASE(aborted), CASE(killed_while_polling), CASE(hung),
         CASE(long_run), CASE(out_of_space), CASE(finalized_at_exit), CASE(forked), CASE(ordinary), CASE(take_turns))
