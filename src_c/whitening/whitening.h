/* An entity's features from its covariances with the inducing points, and the way back.
 *
 * With a row k of covariances: features f = k R, and the norms f S f' and f f'. All matrices are
 * (width, width) in float64, and rows go through in blocks that stay in the nearest cache. */
#include "isa.h"

#define ROWS 32

typedef struct {
    const double *whitener, *spread; /* R, or R' on the way back; S */
    ptrdiff_t width, n_rows;
} Whitening;

#define KERNELS "whitening_kernels.h"
#include "variants.h"

#define whiten_rows(isa, ...) PICK_ISA(whiten_rows, isa, f64)(__VA_ARGS__)
#define unwhiten_rows(isa, ...) PICK_ISA(unwhiten_rows, isa, f64)(__VA_ARGS__)
