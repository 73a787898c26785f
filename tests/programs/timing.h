/* Lets a test know the order and the length of what a program did, however busy the machine is. */
#ifndef TIMING_H
#define TIMING_H
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static inline double seconds_on(clockid_t clock) {
    struct timespec now = {0, 0};
    clock_gettime(clock, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static inline double wall_s(void) { return seconds_on(CLOCK_MONOTONIC); }
static inline double cpu_s(void) { return seconds_on(CLOCK_THREAD_CPUTIME_ID); }

typedef struct { double end_cpu_s, earliest_end_s; } Budget;

/* This reads the CPU clock as seldom as it can. Each reading lets the kernel switch threads between its ticks, and a
 * thread that so misses the ticks misses the timer's samples too. */
static inline int is_left(Budget *budget) {
    if (wall_s() < budget->earliest_end_s) return 1;
    double left_s = budget->end_cpu_s - cpu_s();
    budget->earliest_end_s = wall_s() + left_s;
    return left_s > 0;
}

/* Repeats a statement for so much CPU time. */
#define FOR_CPU_S(seconds) for (Budget budget = {cpu_s() + (seconds), 0}; is_left(&budget);)

/* Adds a line to the file `measurements`, if a test has put one into the working folder. */
static inline void report(const char *name, double seconds) {
    int file = open("measurements", O_WRONLY | O_APPEND);
    if (file < 0) return;
    dprintf(file, "%s %.9f\n", name, seconds);
    close(file);
}

/* By how much a test wants the planted times lengthened. */
static inline double time_scale(void) {
    const char *scale = getenv("TIME_SCALE");
    return scale ? atof(scale) : 1;
}

static inline int is_running(pid_t process) {
    char path[64], state = 0;
    snprintf(path, sizeof path, "/proc/%d/stat", process);
    FILE *file = fopen(path, "r");
    if (!file) return 0;
    int found = fscanf(file, "%*d (%*[^)]) %c", &state);
    fclose(file);
    return found == 1 && state != 'S' && state != 'Z';
}

/* Returns when a process that has nothing left to do but wait is waiting: it sleeps, or it has spun for a while. */
static inline void await_standstill(pid_t process) {
    clockid_t clock;
    if (clock_getcpuclockid(process, &clock)) return;
    double spun_s = seconds_on(clock) + 300e-6;
    while (is_running(process) && seconds_on(clock) < spun_s) usleep(500);
}

/* Every rank must call this. Rank `who` returns `seconds` after all others have begun to wait in a later call.
 * They tell it by links in the working folder, because a message would be a part of the trace. */
static inline void come_late(int who, int rank, int size, double seconds) {
    static int round;
    char flag[64], process[16];
    round++;
    if (rank != who) {
        snprintf(flag, sizeof flag, "round-%d-rank-%d", round, rank);
        snprintf(process, sizeof process, "%d", getpid());
        if (symlink(process, flag)) abort();
        return;
    }
    for (int other = 0; other < size; other++) {
        if (other == who) continue;
        snprintf(flag, sizeof flag, "round-%d-rank-%d", round, other);
        memset(process, 0, sizeof process);
        while (readlink(flag, process, sizeof process - 1) < 0) usleep(500);
        unlink(flag);
        await_standstill(atoi(process));
    }
    usleep(seconds * 1e6);
}
#endif
