/* A library to preload. It holds memory that critpath cannot move, as a large MPI does. */
#include <string.h>

char ballast[50 * 1000 * 1000];

__attribute__((constructor)) static void fill(void) { memset(ballast, 1, sizeof ballast); }
