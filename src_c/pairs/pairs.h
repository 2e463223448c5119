/* Tables over all pairs of two sets of points, for covariance functions. */
#include "elementary.h"

typedef struct {
    const void *left;  /* (n_left, n_dims) */
    const void *right; /* (n_dims, n_right): transposed, so that loops over it vectorise */
    ptrdiff_t n_right, n_dims;
    int is_radial; /* squared distances, or else inner products plus one */
} Pairs;

/* value = (1 + linear s + square s^2) exp(-s), with s = rate x or s = sqrt(rate x + softening). */
typedef struct {
    double rate, softening, linear, square;
    int takes_root;
} Decay;

#define KERNELS "pairs_kernels.h"
#include "variants.h"

#define table_rows(isa, single, ...) PICK(table_rows, isa, single)(__VA_ARGS__)
#define pull_rows(isa, single, ...) PICK(pull_rows, isa, single)(__VA_ARGS__)
#define decay_cells(isa, single, ...) PICK(decay_cells, isa, single)(__VA_ARGS__)
