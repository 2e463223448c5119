/* Compiles the file named by KERNELS once per instruction set and floating type.
 *
 * That file sees REAL, SINGLE (1 for float32), VECTOR_BYTES, the function attribute TARGET, and
 * NAME(f), which gives f the suffix that PICK in isa.h looks for. */
#ifndef ISA

#include "isa.h"
#define NAME(name) JOIN(JOIN(name, ISA), SUFFIX)

#define ISA portable
#define TARGET
#define VECTOR_BYTES 16
#include "variants.h"

#ifdef HAS_X86_VARIANTS
#define ISA avx2
#define TARGET __attribute__((target("avx2,fma")))
#define VECTOR_BYTES 32
#include "variants.h"

#define ISA avx512
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512dq")))
#define VECTOR_BYTES 64
#include "variants.h"
#endif

#undef KERNELS

#else /* one instruction set, both types */

#define REAL double
#define SUFFIX f64
#define SINGLE 0
#include KERNELS
#undef REAL
#undef SUFFIX
#undef SINGLE

#define REAL float
#define SUFFIX f32
#define SINGLE 1
#include KERNELS
#undef REAL
#undef SUFFIX
#undef SINGLE

#undef ISA
#undef TARGET
#undef VECTOR_BYTES

#endif
