/* Adam on blocks of one vector, some of which are the means of a Gaussian posterior. */
#include "quick_build.h"

#include "draws.h"

#define TILE_ROWS 32 /* rows of factors that are treated as one vector */

typedef struct {
    ptrdiff_t size; /* the position's; its two moving averages follow it */
    double momentum, memory;
    double pace, second_scale; /* with the corrections for the averages' start at 0 */
    int writes_reach;
} Rule;

typedef struct {
    double *position, *gradient;
    ptrdiff_t n_rows, rank; /* a plain block has rank 1 */
    double rate, low, high;
    /* Only for means, whose gradient was taken at their sum with sign * shifts: */
    double *log_spreads;
    const double *shifts;
    double *columns; /* begins with their prior variances */
    double sign, log_rate, spread_share;
} Block;

#define KERNELS "adam_kernels.h"
#include "variants.h"

#define move_plain(isa, ...) PICK_ISA(move_plain, isa, f64)(__VA_ARGS__)
#define move_posterior(isa, ...) PICK_ISA(move_posterior, isa, f64)(__VA_ARGS__)
#define draw_mirrored(isa, ...) PICK_ISA(draw_mirrored, isa, f64)(__VA_ARGS__)
