/* Truncated-normal moments of whole arrays. */
#include "normal.h"

#define KERNELS "truncated_kernels.h"
#include "variants.h"

#define truncated_moments(isa, single, ...) PICK(truncated_moments, isa, single)(__VA_ARGS__)
#define expected_latent(isa, single, ...) PICK(expected_latent, isa, single)(__VA_ARGS__)
