/* Preloaded, this makes a process seem to be on another host, whose clocks are 1 ms ahead and gain 0.2%.
 * -DEXCESS=N makes both N times as much. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#ifndef EXCESS
#define EXCESS 1
#endif

int clock_gettime(clockid_t clock, struct timespec *time) {
    static long long start;
    struct timespec real;
    int status = syscall(SYS_clock_gettime, clock, time);
    if (status || (clock != CLOCK_MONOTONIC && clock != CLOCK_REALTIME)) return status;
    syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &real);
    long long now = real.tv_sec * 1000000000LL + real.tv_nsec;
    if (!start) start = now;
    long long shown = time->tv_sec * 1000000000LL + time->tv_nsec + EXCESS * (1000000 + (now - start) / 500);
    *time = (struct timespec){shown / 1000000000, shown % 1000000000};
    return 0;
}

/* Only the recorder is told: MPI itself keeps the real name, and so its shared memory. */
int gethostname(char *name, size_t length) {
    Dl_info caller;
    if (dladdr(__builtin_return_address(0), &caller) && strstr(caller.dli_fname, "libcritpath"))
        return snprintf(name, length, "elsewhere") < 0;
    return ((int (*)(char *, size_t))dlsym(RTLD_NEXT, "gethostname"))(name, length);
}
