/* Sums over a Kronecker spectrum x = rows (x) columns, optionally scaled cell by cell. */
#include "elementary.h"
#include "outer.h"

#define KERNELS "spectrum_kernels.h"
#include "variants.h"

#define shrinkage_rows(isa, single, ...) PICK(shrinkage_rows, isa, single)(__VA_ARGS__)
#define margin_rows(isa, single, ...) PICK(margin_rows, isa, single)(__VA_ARGS__)
#define add_scaled_rows(isa, single, ...) PICK(add_scaled_rows, isa, single)(__VA_ARGS__)
#define filter_rows(isa, single, ...) PICK(filter_rows, isa, single)(__VA_ARGS__)
