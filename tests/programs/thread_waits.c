/* OpenMP constructs in which a thread waits, or runs work that the runtime hands it.
 * Work is sleep, and the program reports how much of it there was. */
#include <omp.h>
#include <pthread.h>

#include "timing.h"

static long worked_ns;
static int x, y;

static void count_work_since(double start_s) {
    __atomic_fetch_add(&worked_ns, (long)((wall_s() - start_s) * 1e9), __ATOMIC_RELAXED);
}

static void work(int ms) {
    double start_s = wall_s();
    usleep(ms * 1000 * time_scale());
    count_work_since(start_s);
}

/* Target regions run on the host here, so they can call the host's functions by address. */
#define WORK_IN_TARGET(ms) ((void (*)(int))address)(ms)

static void report_times(void) { report("work", worked_ns / 1e9); }

static int has_started;

/* A long task, which the creating thread leaves to another. */
static void long_task(void) {
    __atomic_store_n(&has_started, 1, __ATOMIC_RELEASE);
    work(200);
}

static void work_until_started(void) {
    work(20);
    while (!__atomic_load_n(&has_started, __ATOMIC_ACQUIRE)) work(1);
}

static void taskwait_depend(void) {
#pragma omp parallel
#pragma omp single
    {
#pragma omp task depend(out : x)
        long_task();
        work_until_started();
#pragma omp taskwait depend(in : x)
        work(100);
    }
}

static void undeferred(void) {
#pragma omp parallel
#pragma omp single
    {
#pragma omp task depend(out : x)
        long_task();
        work_until_started();
#pragma omp task if (0) depend(in : x)
        work(100);
    }
}

/* The thread that waits for a dependence runs other tasks meanwhile, which wait in their turn. */
static void nested_dependences(void) {
#pragma omp parallel
#pragma omp single
    {
#pragma omp task depend(out : x)
        long_task();
        work_until_started();
#pragma omp task depend(out : y)
        {
#pragma omp task depend(out : y)
            work(30);
#pragma omp taskwait depend(in : y)
            work(30);
        }
#pragma omp taskwait depend(in : x, y)
        work(100);
    }
}

static void included(void) {
#pragma omp parallel
#pragma omp single
#pragma omp task final(1)
    {
#pragma omp task depend(out : x)
        work(100);
#pragma omp task depend(in : x)
        work(100);
#pragma omp taskwait
        work(100);
    }
}

static void untied(void) {
#pragma omp parallel
#pragma omp single
    for (int i = 0; i < 3; i++) {
#pragma omp task untied
        for (int part = 0; part < 3; part++) {
            work(i ? 10 : 80);
#pragma omp taskyield
        }
    }
}

static void taskloop(void) {
#pragma omp parallel
#pragma omp single
    {
#pragma omp taskloop num_tasks(2)
        for (int i = 0; i < 2; i++) work(i ? 20 : 200);
#pragma omp taskloop num_tasks(2) nogroup if (0)
        for (int i = 0; i < 2; i++) work(50);
    }
}

static omp_event_handle_t event_to_fulfil;

/* The task's end waits for another thread. */
static void detach(int is_deferred) {
#pragma omp parallel
    if (omp_get_thread_num()) {
        work_until_started();
        work(200);
        omp_fulfill_event(event_to_fulfil);
        work(20);
    } else {
        omp_event_handle_t event;
#pragma omp task detach(event) if (is_deferred)
        {
            event_to_fulfil = event;
            __atomic_store_n(&has_started, 1, __ATOMIC_RELEASE);
            work(20);
        }
#pragma omp taskwait
        work(100);
    }
}
static void detached(void) { detach(1); }
static void detached_undeferred(void) { detach(0); }

static void *fulfil_later(void *event) {
    usleep(50000);
    omp_fulfill_event((omp_event_handle_t)event);
    return NULL;
}

static void detached_to_stranger(void) {
    pthread_t stranger;
#pragma omp parallel
#pragma omp single
    {
        omp_event_handle_t event;
#pragma omp task detach(event) if (1)
        __atomic_store_n(&has_started, 1, __ATOMIC_RELEASE);
        work_until_started();
        pthread_create(&stranger, NULL, fulfil_later, (void *)event);
#pragma omp taskwait
    }
    pthread_join(stranger, NULL);
}

static void doacross(void) {
#pragma omp parallel for ordered(1) schedule(static, 1)
    for (int i = 0; i < 10; i++) {
#pragma omp ordered depend(sink : i - 1)
        work(30);
#pragma omp ordered depend(source)
    }
}

static void doacross_nest(void) {
#pragma omp parallel for ordered(2) schedule(static, 1)
    for (int i = 0; i < 5; i++)
        for (int j = 0; j < 2; j++) {
#pragma omp ordered depend(sink : i - 1, j) depend(sink : i, j - 1)
            work(j ? 50 : 10);
#pragma omp ordered depend(source)
        }
}

static void ordered(void) {
#pragma omp parallel for ordered schedule(static, 1)
    for (int i = 0; i < 10; i++) {
        if (i % 2) continue;
#pragma omp ordered
        work(60);
    }
}

static void copyprivate(void) {
#pragma omp parallel
    {
        int value;
#pragma omp single copyprivate(value)
        {
            work(300);
            value = 1;
        }
        work(value);
    }
}

static void reduction(void) {
#pragma omp parallel num_threads(6)
    {
#pragma omp for reduction(+ : x)
        for (int i = 0; i < 6; i++) work(i == 5 ? 200 : 5), x++;
#pragma omp for reduction(task, + : y)
        for (int i = 0; i < 6; i++) work(i == 2 ? 100 : 5), y++;
    }
}

static void cancelled(void) {
#pragma omp parallel
#pragma omp single
#pragma omp taskgroup
    {
#pragma omp task
        {
            __atomic_store_n(&has_started, 1, __ATOMIC_RELEASE);
            work(30);
#pragma omp cancel taskgroup
        }
        for (int i = 0; i < 8; i++) {
#pragma omp task
            y++;
        }
        work_until_started();
        work(280);
    }
}

static void cancel_parallel(void) {
#pragma omp parallel
    {
        work(omp_get_thread_num() ? 300 : 50);
#pragma omp cancel parallel if (omp_get_thread_num())
#pragma omp barrier
        work(100);
    }
}

static void cancel_loop(void) {
#pragma omp parallel
    {
#pragma omp for schedule(static, 1)
        for (int i = 0; i < 2; i++) {
            work(i ? 200 : 20);
#pragma omp cancel for if (i)
        }
        work(100);
    }
}

static void target_nowait(void) {
    size_t address = (size_t)work;
#pragma omp parallel
#pragma omp single
    for (int i = 0; i < 2; i++) {
#pragma omp target nowait
        WORK_IN_TARGET(200);
    }
}

static void target_depend(void) {
    size_t address = (size_t)work;
#pragma omp parallel
#pragma omp single
    {
#pragma omp task depend(out : x)
        long_task();
        work_until_started();
#pragma omp target depend(in : x)
        WORK_IN_TARGET(100);
    }
}

static void target_in_serial_code(void) {
    size_t address = (size_t)work;
#pragma omp parallel
    work(50);
#pragma omp target nowait
    WORK_IN_TARGET(200);
#pragma omp taskwait
    work(50);
}

static void target_with_region(void) {
    size_t address = (size_t)work;
#pragma omp target teams distribute parallel for num_teams(1) num_threads(2)
    for (int i = 0; i < 2; i++) WORK_IN_TARGET(i ? 300 : 50);
}

static void teams(void) {
#pragma omp teams num_teams(2) thread_limit(2)
#pragma omp parallel num_threads(2)
    work(omp_get_team_num() + omp_get_thread_num() ? 20 : 200);
    work(100);
#pragma omp parallel
    work(20);
}

static void teams_alone(void) {
#pragma omp parallel
    work(10);
#pragma omp teams num_teams(2)
    work(omp_get_team_num() ? 200 : 20);
    work(100);
}

static void nested(void) {
    omp_set_max_active_levels(2);
    for (int step = 0; step < 3; step++) {
#pragma omp parallel
        {
            int outer = omp_get_thread_num();
#pragma omp parallel
            {
                work(outer && omp_get_thread_num() ? 80 : 10);
#pragma omp barrier
            }
#pragma omp barrier
            work(20);
        }
    }
}

static void region_in_task(void) {
#pragma omp parallel
#pragma omp single
    {
#pragma omp task
        {
#pragma omp parallel
            long_task();
            work(100);
        }
        work_until_started();
    }
}

/* The program ends on thread `who`, while the other works or waits. */
static void exit_in_region(int who, int other_waits) {
    static double other_start_s;
#pragma omp parallel
    if (omp_get_thread_num() == who) {
        work_until_started();
        work(280);
        if (!other_waits) count_work_since(other_start_s);
        report_times();
        exit(0);
    } else {
        if (other_waits) work(50);
        other_start_s = wall_s();
        __atomic_store_n(&has_started, 1, __ATOMIC_RELEASE);
        while (!other_waits) pause();
    }
}
static void exit_in_worker(void) { exit_in_region(1, 0); }
static void exit_in_main(void) { exit_in_region(0, 0); }
static void exit_while_main_waits(void) { exit_in_region(1, 1); }
static void exit_while_worker_waits(void) { exit_in_region(0, 1); }

/* Only samples tell how long a killed thread worked, so this work is no sleep. */
static void abort_in_worker(void) {
#pragma omp parallel
    {
        FOR_CPU_S(0.3);
        if (omp_get_thread_num() == 0) {
            __atomic_store_n(&has_started, 1, __ATOMIC_RELEASE);
            for (;;) pause();
        }
        work_until_started();
        abort();
    }
}

static void team_sizes(void) {
    for (int step = 0; step < 10; step++) {
#pragma omp parallel num_threads(4)
        work(40);
#pragma omp parallel num_threads(2)
        work(1);
    }
}

#define CASE(name) if (!strcmp(argv[1], #name)) name();

int main(int argc, char **argv) {
    if (argc < 2) return 2;
    CASE(taskwait_depend) CASE(undeferred) CASE(nested_dependences) CASE(included) CASE(untied)
    CASE(taskloop) CASE(detached) CASE(detached_undeferred) CASE(detached_to_stranger)
    CASE(doacross) CASE(doacross_nest) CASE(ordered) CASE(copyprivate) CASE(reduction)
    CASE(cancelled) CASE(cancel_parallel) CASE(cancel_loop)
    CASE(target_nowait) CASE(target_depend) CASE(target_in_serial_code) CASE(target_with_region)
    CASE(teams) CASE(teams_alone) CASE(nested) CASE(region_in_task) CASE(team_sizes)
    CASE(exit_in_worker) CASE(exit_in_main) CASE(exit_while_main_waits)
    CASE(exit_while_worker_waits) CASE(abort_in_worker)
    report_times();
}
