/* A core tensor contracted with one feature vector per mode, for each of a list of cells.
 *
 * The cells are sorted by their entity in the first mode, and the caller has multiplied that mode
 * out already, which leaves one slab per entity. A cell then costs a slab, not the whole core. */
#include "isa.h"

#define MAX_MODES 32
#define RUN 16

typedef struct {
    int order; /* the modes of a slab */
    ptrdiff_t width[MAX_MODES], span[MAX_MODES + 1]; /* span[k] = width[k] * ... * width[order-1] */
    const double *slabs, *features[MAX_MODES];
    const int64_t *slab_of, *entity_of[MAX_MODES];
} Contraction;

static inline ptrdiff_t scratch_size(const Contraction *c) {
    ptrdiff_t size = RUN * (c->width[0] + 2 * c->span[1]) + 16;
    for (int k = 0; k < c->order; k++) size += c->span[k];
    return size;
}

#define KERNELS "contraction_kernels.h"
#include "variants.h"

#define contract_cells(isa, ...) PICK_ISA(contract_cells, isa, f64)(__VA_ARGS__)
#define pull_back_cells(isa, ...) PICK_ISA(pull_back_cells, isa, f64)(__VA_ARGS__)
