/* The gaps of rows that share one normal distribution. */
#include <stddef.h>
#include <string.h>

typedef struct {
    const double *precision;      /* width x width */
    const unsigned char *missing; /* a flag per cell */
    double *values, *variances;   /* a number per cell */
    ptrdiff_t width;
} Rows;

#define PIVOTS 4
#define ROW_PADDING 8 /* a block's rows are whole vectors, so that no loop has a remainder */
#define padded_length(n) (((n) + ROW_PADDING - 1) / ROW_PADDING * ROW_PADDING)

#define KERNELS "rows_kernels.h"
#include "variants.h"

#define fill_rows(isa, ...) PICK(fill_rows, isa, 0)(__VA_ARGS__)
