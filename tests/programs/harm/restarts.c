/* Reaches its parallel region by the detour that the argument names. */
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

void run(void) {
#pragma omp parallel num_threads(2)
    usleep(200000);
}

int main(int count, char **arguments) {
    const char *way = arguments[1];
    int is_first = !getenv("OMP_STACKSIZE");
    setenv("OMP_STACKSIZE", "64M", 1);
    if (!strcmp(way, "fork") && fork()) return wait(NULL) < 0;
    if (!strcmp(way, "exec_later") && is_first) run();
    if (!strncmp(way, "exec", 4) && is_first) execv("/proc/self/exe", arguments);
    if (!strcmp(way, "twice") && fork()) wait(NULL);
    run();
}
