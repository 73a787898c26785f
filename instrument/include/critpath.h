/* Marks regions and tasks for critpath's recorder, from C or C++.
 *
 * Copy this header into your program. There is nothing to link, and the functions do nothing unless the
 * program is being recorded. Marks count between MPI_Init and MPI_Finalize.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef CRITPATH_H
#define CRITPATH_H

#include <string.h>

#ifdef __linux__
#include <dlfcn.h>
/* Before glibc 2.34 this spares the program -ldl. */
#pragma weak dlsym
/* A program that links libcritpath.a has this itself. */
#ifdef __cplusplus
extern "C"
#endif
void critpath_mark_v1(unsigned kind, const char *name, size_t length) __attribute__((weak));
#endif

static __inline__ void critpath_mark_(unsigned kind, const char *name) {
#ifdef __linux__
    static char absent;
    static void *found;
    void (*mark)(unsigned, const char *, size_t);
    void *(*volatile look_up)(void *, const char *) = dlsym;
    void *address = __atomic_load_n(&found, __ATOMIC_RELAXED);
    if (critpath_mark_v1) {
        critpath_mark_v1(kind, name, name ? strlen(name) : 0);
        return;
    }
    if (!address) {
        address = look_up ? look_up(NULL, "critpath_mark_v1") : NULL;
        if (!address) address = &absent;
        __atomic_store_n(&found, address, __ATOMIC_RELAXED);
    }
    if (address == &absent) return;
    memcpy(&mark, &address, sizeof mark);
    mark(kind, name, name ? strlen(name) : 0);
#else
    (void)kind;
    (void)name;
#endif
}

/* A named part of the program, by which reports divide its work. Regions nest. */
static __inline__ void critpath_region_begin(const char *name) { critpath_mark_(0, name); }
static __inline__ void critpath_region_end(const char *name) { critpath_mark_(1, name); }

/* A piece of work that could run on any rank. Predictions use the times of tasks. */
static __inline__ void critpath_task_begin(const char *name) { critpath_mark_(2, name); }
static __inline__ void critpath_task_end(void) { critpath_mark_(3, NULL); }

#endif
