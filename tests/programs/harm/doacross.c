/* GCC passes GOMP_doacross_wait an argument for each loop of the nest: here 2, and then 12. */
#include <stdio.h>
#define LOOP(index) for (int index = 0; index < 2; index++)

int main(void) {
    static long cell[2][2048];
#pragma omp parallel for ordered(2) schedule(static, 1) num_threads(2)
    LOOP(a) for (int at = 0; at < 2048; at++) {
#pragma omp ordered depend(sink : a - 1, at)
        cell[a][at] = a ? cell[0][at] + 1 : 1;
#pragma omp ordered depend(source)
    }
#pragma omp parallel for ordered(12) schedule(static, 1) num_threads(2)
    LOOP(a) LOOP(b) LOOP(c) LOOP(d) LOOP(e) LOOP(f) LOOP(g) LOOP(h) LOOP(i) LOOP(j) LOOP(k) LOOP(l) {
        int at = b | c << 1 | d << 2 | e << 3 | f << 4 | g << 5 | h << 6 | i << 7 | j << 8 | k << 9 | l << 10;
#pragma omp ordered depend(sink : a - 1, b, c, d, e, f, g, h, i, j, k, l)
        cell[a][at] += a ? cell[0][at] : 1;
#pragma omp ordered depend(source)
    }
    long sum = 0;
    for (int at = 0; at < 2048; at++) sum += cell[1][at];
    printf("%ld\n", sum);
}
