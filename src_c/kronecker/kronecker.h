/* Products of a tensor with one matrix per mode.
 *
 * A pass views the tensor as (outer, group, inner), where `group` spans one or more neighbouring
 * modes. A fibre is one (outer, inner) pair. A tile is a few vector registers' worth of fibres,
 * copied to a buffer as [group][fibre]. There every mode of the group is multiplied in cache by
 * the same register-blocked kernel, whatever the mode's length or stride. */
#include "isa.h"

#ifdef HAS_X86_VARIANTS
#include <immintrin.h> /* takes a second to compile, so isa.h leaves it out */
#endif

#define MAX_STEPS 128
#define TILE_VECTORS 3
#define LINE 64
#define ROW_UNIT 8 /* threads share a long mode's rows in blocks of this many */
#define THIN 3     /* so few fibres leave a vector mostly empty; they always fit in one tile */

enum { GATHER, SCALE, SCATTER }; /* tile = tensor, tile *= tensor, tensor = tile */

typedef struct {
    const void *matrix; /* as left by pack_matrix; NULL means "multiply by the weights" */
    ptrdiff_t outer, n_in, n_out, inner; /* the tile's group, seen from this mode */
    ptrdiff_t row_stride, column_stride; /* in bytes; for a long pass, whose matrix is not packed */
} Step;

typedef struct {
    const void *source, *weights;
    void *target;
    const Step *steps;
    int n_steps;
    ptrdiff_t n_fibres, inner, group_in, group_out;
    ptrdiff_t group_max; /* the longest the group gets between steps */
    int fetches_cells, fetches_weights; /* whether those must come from beyond the cache */
    int is_long;                        /* see kronecker_long.h */
} Pass;

/* Cache lines of the next tile, which the kernel requests while it computes this one. */
typedef struct {
    const char **next, **end;
    ptrdiff_t per_call;
} Lookahead;

/* A thread's scratch: two tiles, and a list of lines of the source, target and weights. */
static inline ptrdiff_t scratch_bytes(ptrdiff_t group_max) {
    return group_max * (2 * TILE_VECTORS * LINE + 2 * LINE);
}

/* 32-bit division is several times faster, and a small tile's work is little more. */
INLINE ptrdiff_t quotient(ptrdiff_t a, ptrdiff_t b) {
    return (uint64_t)(a | b) >> 32 ? a / b : (ptrdiff_t)((uint32_t)a / (uint32_t)b);
}

INLINE ptrdiff_t modulo(ptrdiff_t a, ptrdiff_t b) { return a - quotient(a, b) * b; }

#define KERNELS "kronecker_kernels.h"
#include "variants.h"

#define tile_width(isa, single) PICK(tile_width, isa, single)()
#define pack_matrix(isa, single, ...) PICK(pack_matrix, isa, single)(__VA_ARGS__)
#define run_tiles(isa, single, ...) PICK(run_tiles, isa, single)(__VA_ARGS__)
#define move_tiles(isa, single, ...) PICK(move_tiles, isa, single)(__VA_ARGS__)
#define multiply_rows(isa, single, ...) PICK(multiply_rows, isa, single)(__VA_ARGS__)
