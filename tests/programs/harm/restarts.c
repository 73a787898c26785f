/* Reaches its parallel region by the detour that the argument names. */
#define _GNU_SOURCE
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

void run(void) {
#pragma omp parallel num_threads(2)
    usleep(200000);
}

/* Starts this program anew through the function that is named, with a library of its own preloaded. */
static int preload(const char *function, char **arguments) {
    const char *self = "/proc/self/exe";
    pid_t child;
    setenv("LD_PRELOAD", "libm.so.6", 1);
    if (!strcmp(function, "execv")) execv(self, arguments);
    if (!strcmp(function, "execve")) execve(self, arguments, environ);
    if (!strcmp(function, "execvp")) execvp(self, arguments);
    if (!strcmp(function, "execvpe")) execvpe(self, arguments, environ);
    if (!strcmp(function, "posix_spawn")) posix_spawn(&child, self, NULL, NULL, arguments, environ);
    if (!strcmp(function, "posix_spawnp")) posix_spawnp(&child, self, NULL, NULL, arguments, environ);
    return wait(NULL) < 0;
}

int main(int count, char **arguments) {
    const char *way = arguments[1];
    int is_first = !getenv("OMP_STACKSIZE");
    setenv("OMP_STACKSIZE", "64M", 1);
    if (!strcmp(way, "preload") && is_first) return preload(arguments[2], arguments);
    if (!strcmp(way, "fork") && fork()) return wait(NULL) < 0;
    if (!strcmp(way, "exec_later") && is_first) run();
    if (!strncmp(way, "exec", 4) && is_first) execv("/proc/self/exe", arguments);
    if (!strcmp(way, "twice") && fork()) wait(NULL);
    run();
}
