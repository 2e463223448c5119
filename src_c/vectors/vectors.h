/* Cell-by-cell updates of whole tensors, each fused with the sum that its caller needs next. */
#include "draws.h"
#include "isa.h"

enum { COMBINE, MULTIPLY, RESIDUAL, ACCUMULATE, CURVATURE, ADVANCE, REDIRECT };

#define KERNELS "vectors_kernels.h"
#include "variants.h"

#define update_cells(isa, single, ...) PICK(update_cells, isa, single)(__VA_ARGS__)
#define add_normals(isa, single, ...) PICK(add_normals, isa, single)(__VA_ARGS__)
