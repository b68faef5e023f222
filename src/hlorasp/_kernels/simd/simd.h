/* Vectorized loops for blocks too small for BLAS, built once per instruction set and chosen at run time.
 * Matrices are column-major. Complex callers pass real views. */
#ifndef HLORASP_SIMD_H
#define HLORASP_SIMD_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* out[places, targets] = left @ right[:, sources]. An index list that is NULL stands for 0, 1, 2, ... */
typedef struct {
    int rows, inner, columns;
    const void *left;
    ptrdiff_t left_stride;
    const void *right; /* NULL is the identity, and needs `places` */
    ptrdiff_t right_stride;
    void *out;
    ptrdiff_t out_stride;
    int add; /* 1 or -1: add the product to `out` or subtract it. `places` needs one of the two */
    int left_transposed, right_transposed; /* the operand's rows are contiguous, and not its columns */
    int conjugated;                        /* a complex operand is conjugated if it is transposed */
    const int *sources, *targets;
    const int *places; /* ascending. The other rows, up to `out_stride`, may be written back unchanged */
} Product;

/* inverses[0] @ block @ inverses[1].T = I, both lower triangular. Without the second the block is symmetric. */
typedef struct {
    int n;
    const void *block;
    void *inverses[2];
    void *work; /* 3 n (n + 15) numbers */
    double smallest_pivot, largest_multiplier;
} Factors;

/* out[:, g] = the sum of weights[j] * a[:, sources[j]] over the j with targets[j] = g. The targets ascend. */
typedef struct {
    int rows, count;
    const int *sources, *targets;
    const double *weights;
} Bundles;

/* A contiguous block of the factor. Column j belongs to entry `step * slots[j]` of a vector (`step * j` if NULL). */
typedef struct {
    int rows, columns;
    const void *values;
    const int *slots;
    int step;
    const void *next; /* the block to prefetch meanwhile */
    ptrdiff_t next_bytes;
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

/* The first `pivots` columns of a unit lower triangle, each from below its diagonal down, one after another. */
typedef struct {
    int size, pivots;
    const void *values;
    int parts; /* real numbers in an entry */
    int conjugated;
    int top, bottom; /* the rows in hand: from 0, or from `pivots` or later to leave out the triangle */
    int width;       /* right-hand sides in a row of x: 1, or for real entries a multiple of 8 */
} Trapezoid;

/* Index 0 takes float blocks, index 1 double blocks. */
typedef struct {
    const char *name;
    void (*product[2])(const Product *);                                  /* NULL where BLAS is the better choice */
    void (*rank_one[2])(const RankOne *);                                 /* likewise */
    int (*inverse_factors[2])(const Factors *);                           /* likewise; 0 if a pivot is too small */
    void (*combine[2])(const Strip *, const double *vector, double *out); /* out = block @ vector[slots] */
    void (*project[2])(const Strip *, const double *z, double *vector);   /* vector[slots] -= block.T @ z */
    void (*substitute[2])(const Trapezoid *, int forwards, double *x);    /* x = L^-1 x, or L^-T x; pad x by 8 */
    void (*column_squares[2])(int rows, int columns, const void *a, ptrdiff_t stride, double *out);
    void (*bundle[2])(const Bundles *, const void *a, void *out);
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
