/* Each case uses something that the recorder shares with the program, and checks that it is as without a recorder. */
#include "../cases.h"
#include "../timing.h"
#include <alloca.h>
#include <critpath.h>
#include <dlfcn.h>
#include <errno.h>
#include <fenv.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <ucontext.h>

/* Long enough for some tens of samples, and with no call that needs stack. */
static void compute(void) {
    for (volatile long turn = 0; turn < 100000000; turn++) {}
}

static void exchange(int rounds) {
    for (int round = 0, value; round < rounds; round++)
        MPI_Sendrecv(&round, 1, MPI_INT, 0, round % 1000, &value, 1, MPI_INT, 0, round % 1000, MPI_COMM_SELF, IGNORE);
}

static void small_signal_stack(void) {
    stack_t own = {.ss_sp = malloc(2048), .ss_size = MINSIGSTKSZ > 2048 ? 2048 : MINSIGSTKSZ}, told;
    CHECK(!sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL));
    CHECK(!sigaltstack(NULL, &told) && told.ss_flags == SS_DISABLE);
    /* The kernel itself refuses so small a stack on some processors. */
    while (sigaltstack(&own, NULL)) own.ss_sp = malloc(own.ss_size += 256);
    compute();
    CHECK(!sigaltstack(NULL, &told) && told.ss_sp == own.ss_sp && told.ss_size == own.ss_size && !told.ss_flags);
}

static char *volatile handlers_frame;

static void note_frame(int signal) { handlers_frame = __builtin_frame_address(0); }

static void roomy_signal_stack(void) {
    stack_t own = {.ss_sp = malloc(1 << 18), .ss_size = 1 << 18};
    CHECK(!sigaltstack(&own, NULL));
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = note_frame, .sa_flags = SA_ONSTACK}, NULL);
    compute();
    raise(SIGUSR1);
    CHECK((size_t)(handlers_frame - (char *)own.ss_sp) < own.ss_size);
}

/* Leaves so many bytes of this thread's stack, and runs `action` in them. */
static void with_room(size_t room, void (*action)(void)) {
    pthread_attr_t attributes;
    void *lowest;
    size_t size;
    pthread_getattr_np(pthread_self(), &attributes);
    pthread_attr_getstack(&attributes, &lowest, &size);
    volatile char *taken = alloca((char *)__builtin_frame_address(0) - (char *)lowest - room);
    *taken = 0;
    action();
    *taken = 1;
}

static void barrier(void) { MPI_Barrier(MPI_COMM_SELF); }

static void *first_call_and_samples(void *unused) {
    with_room(3000, barrier);
    with_room(512, compute);
    return unused;
}

static void small_thread_stack(void) {
    pthread_attr_t attributes;
    pthread_t thread;
    /* The loader binds the function now, which takes much stack of its own. */
    barrier();
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN);
    CHECK(!pthread_create(&thread, &attributes, first_call_and_samples, NULL));
    pthread_join(thread, NULL);
}

static void coroutine(void) {
    long page = sysconf(_SC_PAGESIZE);
    char *guard = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(guard, page, PROT_NONE);
    ucontext_t outside, inside;
    getcontext(&inside);
    inside.uc_stack = (stack_t){.ss_sp = guard + page, .ss_size = 512};
    inside.uc_link = &outside;
    makecontext(&inside, compute, 0);
    swapcontext(&outside, &inside);
}

/* Marks make the file grow, and MPI_Pcontrol hands the recorder a wild pointer. */
static void errno_and_flags(void) {
    sigset_t before, after;
    sigemptyset(&before), sigemptyset(&after);
    sigprocmask(SIG_BLOCK, NULL, &before);
    feclearexcept(FE_ALL_EXCEPT);
    for (int round = 0; round < 100000; round++) {
        errno = EDOM;
        critpath_region_begin("step");
        MPI_Pcontrol(1, (char *)8);
        critpath_region_end("step");
        CHECK(errno == EDOM);
    }
    CHECK(!fetestexcept(FE_ALL_EXCEPT));
    sigprocmask(SIG_BLOCK, NULL, &after);
    CHECK(!memcmp(&before, &after, 8));
}

static void elsewhere(void) {
    CHECK(!chdir("/") && !clearenv());
    for (int number = 700; number < 1000; number++) close(number);
    exchange(20000);
}

static void forked(void) {
    exchange(10);
    if (!fork()) {
        for (int round = 0; round < 10000; round++) critpath_region_begin("child"), critpath_region_end("child");
        _exit(0);
    }
    int status;
    CHECK(wait(&status) > 0 && status == 0);
    exchange(10);
}

/* SIGXFSZ and SIGPIPE would end the program: the file cannot grow, and nobody reads the warning. */
static void no_room_and_no_reader(void) {
    int ends[2];
    struct rlimit usual;
    CHECK(!pipe(ends) && !close(ends[0]) && dup2(ends[1], 2) == 2);
    signal(SIGPIPE, SIG_DFL), signal(SIGXFSZ, SIG_DFL);
    getrlimit(RLIMIT_FSIZE, &usual);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, usual.rlim_max});
    exchange(20000);
    setrlimit(RLIMIT_FSIZE, &usual);
}

/* The recorder needs memory for each new name, and the program has taken all of it. */
static void no_memory(void) {
    struct rlimit usual;
    getrlimit(RLIMIT_AS, &usual);
    setrlimit(RLIMIT_AS, &(struct rlimit){1, usual.rlim_max});
    for (size_t size = 1 << 20; size >= 8; size /= 2)
        while (malloc(size)) {}
    for (int round = 0; round < 1000; round++) {
        char name[] = {'a' + round % 26, 'a' + round / 26 % 26, 0};
        critpath_region_begin(name), critpath_region_end(name);
    }
    setrlimit(RLIMIT_AS, &usual);
}

static void *load_while_cancelled(void *has_loaded) {
    pthread_cancel(pthread_self());
    *(int *)has_loaded = dlopen("libanl.so.1", RTLD_NOW) != NULL;
    pthread_testcancel();
    return NULL;
}

static void cancelled_thread(void) {
    pthread_t thread;
    void *result;
    int has_loaded = 0;
    pthread_create(&thread, NULL, load_while_cancelled, &has_loaded);
    pthread_join(thread, &result);
    CHECK(has_loaded && result == PTHREAD_CANCELED);
}

static MPI_Comm made_in_callback;

static int make_communicator(MPI_Comm freed, int key, void *value, void *state) {
    return MPI_Comm_split_type(MPI_COMM_SELF, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &made_in_callback);
}

/* The new communicator is likely to get the handle of a larger one. Its arrays end where memory does. */
static void handle_reused_in_callback(void) {
    MPI_Comm copies[20];
    int key, one = 1, zero = 0, arrived;
    for (int i = 0; i < 20; i++) MPI_Comm_dup(WORLD, copies + i);
    MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, make_communicator, &key, NULL);
    MPI_Comm_set_attr(copies[19], key, NULL);
    for (int i = 0; i < 20; i++) MPI_Comm_free(copies + i);
    long page = sysconf(_SC_PAGESIZE);
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(pages + page, page, PROT_NONE);
    int *counts = (int *)(pages + page) - 1;
    *counts = 1;
    MPI_Alltoallv(&one, counts, &zero, MPI_INT, &arrived, counts, &zero, MPI_INT, made_in_callback);
}

static int refuse_copy(MPI_Comm from, int key, void *state, void *value, void *copy, int *copies) { return 12345; }

static void code_of_a_callback(void) {
    MPI_Comm original, copy;
    int key;
    MPI_Comm_dup(WORLD, &original);
    MPI_Comm_set_errhandler(original, MPI_ERRORS_RETURN);
    MPI_Comm_create_keyval(refuse_copy, MPI_COMM_NULL_DELETE_FN, &key, NULL);
    MPI_Comm_set_attr(original, key, NULL);
    CHECK(MPI_Comm_dup(original, &copy) != MPI_SUCCESS);
}

static void nothing_but_calls(void) {
    for (int round = 0; round < 5000000; round++) MPI_Send(NULL, 0, MPI_INT, MPI_PROC_NULL, 0, WORLD);
}

static void nothing_but_marks(void) {
    for (int step = 0; step < 20000; step++) {
        char name[32];
        sprintf(name, "step %d", step);
        critpath_region_begin(name);
        critpath_region_end(name);
    }
}

static int count_query(void *queries, MPI_Status *status) {
    ++*(int *)queries;
    MPI_Status_set_elements(status, MPI_BYTE, 0);
    return MPI_Status_set_cancelled(status, 0);
}

static int free_nothing(void *queries) { return MPI_SUCCESS; }

static int cancel_nothing(void *queries, int is_complete) { return MPI_SUCCESS; }

static void cancelled_own_request(void) {
    MPI_Request request;
    MPI_Status status;
    int queries = 0;
    MPI_Grequest_start(count_query, free_nothing, cancel_nothing, &queries, &request);
    MPI_Grequest_complete(request);
    MPI_Cancel(&request);
    MPI_Wait(&request, &status);
    printf("%d query\n", queries);
}

RUN_CASE(MPI_THREAD_MULTIPLE, CASE(small_signal_stack), CASE(roomy_signal_stack), CASE(small_thread_stack), CASE(coroutine),
         CASE(errno_and_flags), CASE(elsewhere), CASE(forked), CASE(no_room_and_no_reader), CASE(no_memory),
         CASE(cancelled_thread), CASE(handle_reused_in_callback), CASE(code_of_a_callback), CASE(nothing_but_calls),
         CASE(nothing_but_marks), CASE(cancelled_own_request))
