/* Vectorized loops for blocks too small for BLAS, built once per instruction set and chosen at run time.
 * Matrices are column-major. Complex callers pass real views. */
#ifndef HLORASP_SIMD_H
#define HLORASP_SIMD_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* out[:, j] = left @ right[:, j]; with `targets`, out[:, targets[j]] -= left @ right[:, j] unless targets[j] < 0. */
typedef struct {
    int rows, inner, columns;
    const void *left;
    ptrdiff_t left_stride;
    const void *right; /* entry (k, j) lies at k * right_step + j * right_stride */
    ptrdiff_t right_step, right_stride;
    void *out;
    ptrdiff_t out_stride;
    const int *targets;
} Product;

/* A contiguous block of the factor. Column j belongs to entry `step * slots[j]` of a vector (`step * j` if NULL). */
typedef struct {
    int rows, columns;
    const void *values;
    const int *slots;
    int step;
    ptrdiff_t lookahead; /* bytes from any entry to memory that will be wanted soon */
} Strip;

/* a[:, j] -= x * y[j * step]. Without y, a[:, j] -= x * tau * (x . a[:, j]), which is a Householder reflection. */
typedef struct {
    int rows, columns;
    const void *x, *y;
    ptrdiff_t step;
    double tau;
    void *a;
    ptrdiff_t stride;
} RankOne;

/* Index 0 takes float blocks, index 1 double blocks. */
typedef struct {
    const char *name;
    void (*product[2])(const Product *); /* NULL where BLAS is the better choice */
    void (*rank_one[2])(const RankOne *); /* likewise */
    void (*combine[2])(const Strip *, const double *vector, double *out); /* out = block @ vector[slots] */
    void (*project[2])(const Strip *, const double *z, double *vector);   /* vector[slots] -= block.T @ z */
    void (*column_squares[2])(const Strip *, double *out); /* here `step` is the distance between columns */
    double (*peak)(int doubles, long rounds); /* runs independent multiply-adds and returns their flops */
} Simd;

/* The widest set that this processor runs and `ceiling` ("avx512", "avx2" or "portable") allows. */
const Simd *simd_select(const char *ceiling);

/* Fill decays into subnormal numbers, which are a hundred times slower: flush them, then restore the caller's mode. */
unsigned simd_flush_subnormals(void);
void simd_restore_mode(unsigned mode);

#ifdef __cplusplus
}
#endif
#endif
