/* Faults planted in OpenMP: hybrid FAULT [mended]. With -DWITH_MPI, each rank does the same between barriers.
 * Work is sleep, which any number of threads can do at once, unless SPIN is set. */
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#ifdef WITH_MPI
#include <mpi.h>
#endif

#include "timing.h"

static int spins, is_mended;
static double scale;
static long overslept_ns;

static inline __attribute__((always_inline)) void pass(double seconds) {
    if (!spins) {
        double due_s = wall_s() + scale * seconds;
        usleep(scale * seconds * 1e6);
        __atomic_fetch_add(&overslept_ns, (long)((wall_s() - due_s) * 1e9), __ATOMIC_RELAXED);
    }
    for (double end = omp_get_wtime() + seconds; spins && omp_get_wtime() < end;)
        for (volatile int turn = 0; turn < (seconds < 1e-4 ? 10 : 2000); turn++) {}
}

__attribute__((noinline)) void even_part(double seconds) { pass(seconds); }
__attribute__((noinline)) void planted_part(double seconds) { pass(seconds * 1.000001); }

/* For each thread, 20 ms of even work and 20 ms of the fault's. */
static void serial(int threads) {
    if (!is_mended) planted_part(0.02 * threads);
#pragma omp parallel
    {
        if (is_mended) planted_part(0.02);
        even_part(0.02);
    }
}

static void uneven(int threads) {
#pragma omp parallel for schedule(static)
    for (int item = 0; item < threads; item++) {
        even_part(0.02);
        planted_part(is_mended ? 0.02 : 0.04 * item / (threads - 1));
    }
}

static void lock(int threads) {
    (void)threads;
#pragma omp parallel
    {
        even_part(0.02);
        if (is_mended) planted_part(0.02);
        else {
#pragma omp critical
            planted_part(0.02);
        }
    }
}

static void task(int threads) {
#pragma omp parallel
    {
        even_part(0.02);
#pragma omp single
        for (int piece = 0; piece < (is_mended ? threads : 1); piece++) {
#pragma omp task
            planted_part(is_mended ? 0.02 : 0.02 * threads);
        }
    }
}

/* Thousands of regions of a few microseconds, with as much serial work between them. */
static void storm(int threads) {
    (void)threads;
    for (int region = 0; region < 40000; region++) {
        planted_part(4e-6);
#pragma omp parallel
        even_part(4e-6);
    }
}

static void empty(int threads) {
    (void)threads;
    double start = omp_get_wtime();
    for (int region = 0; region < 20000; region++) {
#pragma omp parallel
        __asm__ volatile("");
    }
    printf("ns_per_region %.0f\n", (omp_get_wtime() - start) / 20000 * 1e9);
}

/* Every construct. The sum shows that each still does its job. */
static void tour(int threads) {
    long sum = 0, order = 0, copied = 0, of_tasks = 0;
    omp_lock_t plain;
    omp_nest_lock_t nested;
    omp_init_lock(&plain);
    omp_init_nest_lock(&nested);
    omp_set_max_active_levels(2);
#pragma omp parallel for schedule(dynamic) reduction(+ : sum)
    for (int item = 0; item < 100; item++) sum += item;
#pragma omp parallel sections reduction(+ : sum)
    {
#pragma omp section
        sum += 1;
#pragma omp section
        sum += 2;
    }
#pragma omp parallel reduction(task, + : of_tasks)
#pragma omp task in_reduction(+ : of_tasks)
    of_tasks += 1;
#pragma omp parallel
    {
#pragma omp for schedule(guided) reduction(+ : sum)
        for (int item = 0; item < 100; item++) sum += item;
#pragma omp for schedule(runtime) ordered
        for (int item = 0; item < 8; item++) {
#pragma omp ordered
            order = 3 * order + item, pass(0.001);
        }
        long own = 0;
#pragma omp single copyprivate(own)
        own = 7;
#pragma omp critical(named)
        copied += own, pass(0.001);
        omp_set_nest_lock(&nested), omp_set_nest_lock(&nested), omp_set_lock(&plain);
        copied += 1;
        omp_unset_lock(&plain), omp_unset_nest_lock(&nested), omp_unset_nest_lock(&nested);
        if (omp_test_lock(&plain)) omp_unset_lock(&plain);
#pragma omp barrier
#pragma omp single
        {
#pragma omp taskloop reduction(+ : sum) num_tasks(5)
            for (int item = 0; item < 10; item++) sum += item, pass(0.001);
#pragma omp task depend(out : order) shared(order) untied
            order += 1;
#pragma omp task depend(inout : order) shared(order)
            order *= 2;
#pragma omp taskwait
        }
#pragma omp parallel num_threads(2)
        {
            even_part(0.002 * (1 + omp_get_thread_num()));
#pragma omp barrier
        }
    }
    printf("sum %ld order %ld copied %ld tasks %ld\n", sum, order, copied / threads, of_tasks / threads);
}

int main(int argc, char **argv) {
    const struct { const char *name; void (*step)(int); } faults[] = {
        {"serial", serial}, {"uneven", uneven}, {"lock", lock}, {"task", task}, {"storm", storm}, {"empty", empty}, {"tour", tour}};
    spins = getenv("SPIN") != NULL, is_mended = argc > 2, scale = time_scale();
#ifdef WITH_MPI
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &(int){0});
#endif
    double start_s = wall_s();
    for (int step = 0; step < 10; step++) {
        for (int fault = 0; fault < 7; fault++)
            if (!strcmp(argv[1], faults[fault].name)) faults[fault].step(omp_get_max_threads());
#ifdef WITH_MPI
        MPI_Barrier(MPI_COMM_WORLD);
#endif
    }
    report("run", wall_s() - start_s);
    report("held_up", overslept_ns / 1e9 / omp_get_max_threads());
#ifdef WITH_MPI
    MPI_Finalize();
#endif
}
