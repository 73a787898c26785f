/* A program without MPI, of which a thread or a child ends in the way that the argument names. */
#define _GNU_SOURCE
#include <omp.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static void regions(int count) {
    for (int region = 0; region < count; region++) {
#pragma omp parallel num_threads(2)
        usleep(1);
    }
}

/* As Fortran's STOP does in a parallel loop. */
static void worker_exits(void) {
#pragma omp parallel num_threads(2)
    {
#pragma omp barrier
        if (omp_get_thread_num() == 1) exit(0);
        pause();
    }
}

static void *work_and_exit(void *unused) {
    regions(10);
    exit(0);
}

static void thread_exits(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, work_and_exit, NULL);
    pthread_join(thread, NULL);
}

/* The C library does not learn of this child, and runs no handlers for it. */
static pid_t bare_fork(void) { return syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0); }

static void bare_child_exits_late(void) {
    int ends[2], status;
    char byte = 0;
    if (pipe(ends)) abort();
    if (!bare_fork()) exit(read(ends[0], &byte, 1) != 1);
    regions(500);
    if (write(ends[1], &byte, 1) != 1 || wait(&status) < 0 || status) abort();
    regions(500);
}

static void bare_child_works(void) {
    if (bare_fork()) wait(NULL);
    else regions(1000);
}

int main(int count, char **arguments) {
    if (!strcmp(arguments[1], "worker_exits")) worker_exits();
    if (!strcmp(arguments[1], "thread_exits")) thread_exits();
    if (!strcmp(arguments[1], "bare_child_exits_late")) bare_child_exits_late();
    if (!strcmp(arguments[1], "bare_child_works")) bare_child_works();
}
