/* Things that a sampler could disturb, or be disturbed by. */
#include "cases.h"
#include <dlfcn.h>
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <ucontext.h>

static volatile double sink;
static volatile int ticks;

__attribute__((noinline)) static void compute(void) {
    for (int i = 0; i < 20000; i++) sink = sink * 0.5 + i;
}

static void sleeps(void) {
    FOR_CPU_S(0.4) {
        errno = 0;
        compute();
        CHECK(errno == 0);
        for (int i = 0; i < 5; i++) CHECK(usleep(1) == 0 && poll(0, 0, 0) == 0);
    }
}

static void tick(int signal) { ticks++; }

static void own_signals(void) {
    struct itimerval often = {{0, 5000}, {0, 5000}}, never = {{0, 0}, {0, 0}};
    struct sigaction action;
    sigset_t all, pending;
    for (int signal = SIGRTMIN; signal <= SIGRTMAX; signal++) CHECK(!sigaction(signal, 0, &action) && !action.sa_handler);
    CHECK(signal(SIGPROF, tick) == SIG_DFL);
    setitimer(ITIMER_PROF, &often, 0);
    while (ticks < 20) compute();
    setitimer(ITIMER_PROF, &never, 0);
    sigfillset(&all), sigprocmask(SIG_BLOCK, &all, 0);
    FOR_CPU_S(0.3) compute();
    sigpending(&pending);
    CHECK(sigisemptyset(&pending));
    /* glibc uses its own signal for this. */
    CHECK(setuid(getuid()) == 0);
}

static void *change_user(void *unused) { return (void *)(long)setuid(getuid()); }

static void churn(void) {
    FOR_CPU_S(0.4) {
        void *library = dlopen("libresolv.so.2", RTLD_NOW), *blocks[50], *outcome;
        pthread_t thread;
        int status;
        for (int i = 0; i < 50; i++) blocks[i] = malloc(1 << i % 20);
        for (int i = 0; i < 50; i++) free(blocks[i]);
        CHECK(library && !dlclose(library));
        CHECK(!pthread_create(&thread, 0, change_user, 0) && !pthread_join(thread, &outcome) && !outcome);
        if (fork() == 0) compute(), execlp("true", "true", NULL);
        CHECK(wait(&status) > 0 && status == 0);
    }
}

static void in_coroutine(void) { FOR_CPU_S(0.5) compute(); }

static void own_stack(void) {
    static char stack[1 << 15];
    ucontext_t outer, inner;
    getcontext(&inner);
    inner.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack}, inner.uc_link = &outer;
    makecontext(&inner, in_coroutine, 0);
    swapcontext(&outer, &inner);
}

static void killed(void) {
    MPI_Barrier(WORLD);
    FOR_CPU_S(0.5) compute();
    raise(SIGKILL);
}

/* The recorder sees neither MPI_Wtime, which is rightly work, nor the tools interface. */
static void local_calls(void) { FOR_CPU_S(0.5) for (int i = 0; i < 1000; i++) MPI_Wtime(); }

static void unseen_calls(void) {
    int count, provided;
    MPI_T_init_thread(MPI_THREAD_SINGLE, &provided);
    FOR_CPU_S(0.5) for (int i = 0; i < 1000; i++) MPI_T_cvar_get_index("none", &count);
    MPI_T_finalize();
}

RUN_CASE(MPI_THREAD_FUNNELED, CASE(sleeps), CASE(own_signals), CASE(churn), CASE(own_stack), CASE(killed), CASE(local_calls),
         CASE(unseen_calls))
