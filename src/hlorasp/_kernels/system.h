/* What the kernels ask of the operating system. Python's part of that is in _host/system.py. */
#pragma once

#include <stddef.h>
#include <stdlib.h>

#ifdef __linux__
#include <sys/mman.h>
#endif
#ifdef __GLIBC__
#include <malloc.h>
#endif

static inline void prefer_huge_pages(void *memory, size_t nbytes) {
#ifdef MADV_HUGEPAGE
    size_t skipped = -(size_t)memory & 4095;
    madvise((char *)memory + skipped, nbytes - skipped, MADV_HUGEPAGE);
#endif
}

static inline void trim_heap(void) {
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}
