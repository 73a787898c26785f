/* Another OMPT tool, which keeps its own data with each region and counts two kinds of event. */
#include <omp-tools.h>
#include <stdatomic.h>
#include <stdio.h>

static atomic_int regions, threads;

static void begin(ompt_data_t *task, const ompt_frame_t *frame, ompt_data_t *region) { (void)task, (void)frame, region->value = 42; }
static void end(ompt_data_t *region) { regions += region->value == 42; }
static void thread(void) { threads++; }

static int initialize(ompt_function_lookup_t lookup, int device, ompt_data_t *data) {
    ompt_set_callback_t set = (ompt_set_callback_t)lookup("ompt_set_callback");
    (void)device, (void)data;
    set(ompt_callback_parallel_begin, (ompt_callback_t)begin);
    set(ompt_callback_parallel_end, (ompt_callback_t)end);
    return set(ompt_callback_thread_begin, thread) == ompt_set_always;
}

static void finalize(ompt_data_t *data) { (void)data, printf("the tool saw %d regions and %d threads\n", regions, threads); }

ompt_start_tool_result_t *ompt_start_tool(unsigned version, const char *runtime) {
    static ompt_start_tool_result_t tool = {initialize, finalize, {0}};
    return (void)version, (void)runtime, &tool;
}
