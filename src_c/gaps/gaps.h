/* Blocks of a precision matrix Q on the gaps of a tensor: built, inverted and applied.
 *
 * A block is up to MAX_BLOCK gaps of one fibre. Gaps are numbered, and a vector holds one value
 * for each. */
#include "isa.h"

#define MAX_BLOCK 32

typedef struct {
    int32_t *members;   /* the gaps' numbers, block after block */
    int32_t *positions; /* where each of those lies along its fibre */
    int64_t *starts;    /* of each block among the members, and the end of the last */
    int64_t *offsets;   /* of each block among the inverses */
    int64_t *fibres;    /* each block's row of the table */
    void *inverses;
} Blocks;

/* Q along one fibre, from that fibre's row d of the table: V diag(d) V' if there is a basis V,
 * and otherwise d[|s - t|]. */
typedef struct {
    const void *table, *basis;
    ptrdiff_t width;
} Source;

/* The rows of a basis are this far apart, and end in zeros. */
static inline ptrdiff_t padded_width(ptrdiff_t width) { return (width + 15) / 16 * 16; }

#define KERNELS "gaps_kernels.h"
#include "variants.h"

#define invert_blocks(isa, single, ...) PICK(invert_blocks, isa, single)(__VA_ARGS__)
#define apply_blocks(isa, single, ...) PICK(apply_blocks, isa, single)(__VA_ARGS__)
#define move_cells(single, ...) PICK(move_cells, ISA_PORTABLE, single)(__VA_ARGS__)
