/* A Kronecker product of vectors, held as the outer product of two: rows[i] * columns[j]. */
#ifndef INFTUCKER_OUTER_H
#define INFTUCKER_OUTER_H

#include "isa.h"

typedef struct {
    const double *rows, *columns;
    ptrdiff_t n_rows, n_columns;
} Outer;

#endif
