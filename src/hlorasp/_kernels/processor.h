/* What the runtime needs of the compiler and the processor. */
#pragma once

#define load_acquire(source) __atomic_load_n(source, __ATOMIC_ACQUIRE)
#define store_release(target, value) __atomic_store_n(target, value, __ATOMIC_RELEASE)
#define exchange(target, value) __atomic_exchange_n(target, value, __ATOMIC_ACQ_REL)
#define decrement(target) __atomic_sub_fetch(target, 1, __ATOMIC_ACQ_REL)

static inline int replace(int *target, int expected, int value) {
    return __atomic_compare_exchange_n(target, &expected, value, 0, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE);
}

/* The floating-point mode decides whether subnormal numbers are flushed, so a job must run in its owner's. */
#if defined(__x86_64__)
#include <xmmintrin.h>
#define floating_point_mode _mm_getcsr
#define set_floating_point_mode _mm_setcsr
#define relax _mm_pause
#elif defined(__aarch64__)
static inline unsigned floating_point_mode(void) {
    unsigned long long mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return (unsigned)mode;
}
static inline void set_floating_point_mode(unsigned mode) {
    __asm__ volatile("msr fpcr, %0" : : "r"((unsigned long long)mode));
}
#define relax() __asm__ volatile("isb")
#else
#define floating_point_mode() 0u
#define set_floating_point_mode(mode) (void)(mode)
#define relax() (void)0
#endif

static _Thread_local void *current_thread;
