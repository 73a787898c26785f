/* Takes the recorder's descriptors away, in the way that the argument names, and writes its results to result.txt. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { HIGHEST = 1000 };

int main(int count, char **arguments) {
    const char *way = arguments[1];
    if (!strcmp(way, "close")) closefrom(3);
    if (!strcmp(way, "stderr")) close(2);
    /* Fortran's OPEN and HDF5 also open for reading and writing. */
    int result = open("result.txt", O_RDWR | O_CREAT | O_TRUNC, 0644);
    if (!strcmp(way, "replace"))
        for (int number = 3; number < HIGHEST; number++) dup2(result, number);
    if (!strcmp(way, "stderr") || !strcmp(way, "exhaust")) {
        for (int number = 3; number < HIGHEST; number++)
            if (number != result) close(number);
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0});
    }
    for (int step = 0; step < 2000; step++) {
        long sum = 0;
#pragma omp parallel for reduction(+ : sum) num_threads(2)
        for (int i = 0; i < 20000; i++) sum += (long)i * step % 7;
        dprintf(result, "step %d sum %ld\n", step, sum);
    }
    /* None of its own may have been closed for it. */
    for (int number = 3; number < HIGHEST && !strcmp(way, "replace"); number++)
        if (fcntl(number, F_GETFD) < 0) return 1;
    return close(result);
}
