/* GCC's runtime makes and ends threads all the time here, and at most 4 work at once.
 *
 *   churn inner|nested|varying REGIONS
 */
#include <omp.h>
#include <stdlib.h>
#include <string.h>

static void work(void) {
    for (volatile int turn = 0; turn < 20000; turn++) {}
}

int main(int count, char **arguments) {
    int regions = atoi(arguments[2]);
    omp_set_max_active_levels(2);
    if (!strcmp(arguments[1], "inner")) {
#pragma omp parallel num_threads(2)
        for (int region = 0; region < regions && omp_get_thread_num() == 0; region++) {
#pragma omp parallel num_threads(2)
            work();
        }
        return 0;
    }
    for (int region = 0; region < regions; region++)
        if (!strcmp(arguments[1], "nested")) {
#pragma omp parallel num_threads(2)
#pragma omp parallel num_threads(2)
            work();
        } else {
#pragma omp parallel num_threads(region % 2 ? 2 : 4)
            work();
        }
}
