/* The loops over one complex vector or one row of scores. A vector of 2 d numbers holds its real
 * parts, and then its imaginary parts. */
#include "elementary.h"

#define KERNELS "bilinear_kernels.h"
#include "variants.h"

#define add_query(isa, ...) PICK_ISA(add_query, isa, f32)(__VA_ARGS__)
#define add_penalty(isa, ...) PICK_ISA(add_penalty, isa, f32)(__VA_ARGS__)
#define triple(isa, ...) PICK_ISA(triple, isa, f32)(__VA_ARGS__)
#define softmax(isa, ...) PICK_ISA(softmax, isa, f32)(__VA_ARGS__)
#define adagrad(isa, ...) PICK_ISA(adagrad, isa, f32)(__VA_ARGS__)
