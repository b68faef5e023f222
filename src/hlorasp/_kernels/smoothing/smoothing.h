/* The smoother's one loop: rows of a sparse matrix of small square blocks, times vectors in double precision. */
#pragma once

#include <stdint.h>

#define LARGEST_BLOCK 8

/* out[i] = inverses[i] (base[i] - sum of block[i, j] x[j]), for one node after another. `x` may be `out`. */
typedef struct {
    const int64_t *starts;
    const int *columns;
    const void *values;   /* column-major blocks, and one more number that may be read */
    const void *inverses; /* likewise, by node; or null for the identity */
    int size;             /* of a block */
    int last_node;        /* if the rows are stored from the last node to the first, and otherwise -1 */
    int width;            /* the vectors are row-major, with this many columns */
    const void *base;     /* or null for zero */
    const void *x;
    void *out;
    void *total; /* `out` is added to it, unless it is null */
} Pass;

typedef void (*PassLoop)(const Pass *pass, int first_row, int last_row);

typedef struct {
    PassLoop loops[4]; /* for float, double, and the complex types of each */
} Smoothing;

#ifdef __cplusplus
extern "C"
#endif
const Smoothing *smoothing_named(const char *instruction_set);
