/* Counts its memory in a critical section, which is held when the recorder learns of that section's end. */
#include <stdlib.h>

void *__libc_malloc(size_t);
static size_t total;

void *malloc(size_t bytes) {
#pragma omp critical(count)
    total += bytes;
    return __libc_malloc(bytes);
}

int main(void) {
#pragma omp parallel num_threads(2)
    {
        void *volatile block = malloc(9);
        free(block);
    }
    return total == 0;
}
