/* Instruction sets: which exist in this build, and how a kernel is picked at run time. */
#ifndef INFTUCKER_ISA_H
#define INFTUCKER_ISA_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { ISA_PORTABLE, ISA_AVX2, ISA_AVX512 };

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define PRAGMA(text) _Pragma(#text)
#define UNROLL PRAGMA(GCC unroll 32)
#define SIMD(clauses) PRAGMA(omp simd clauses)
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#else
#define INLINE static __forceinline
#define UNROLL
#define SIMD(clauses)
#define PREFETCH(address) ((void)(address))
#endif

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)

/* variants.h defines name_<isa>_<type>. PICK chooses one; `single` asks for float32. */
#define PICK(name, isa, single) ((single) ? PICK_ISA(name, isa, f32) : PICK_ISA(name, isa, f64))

#if defined(__GNUC__) && defined(__x86_64__)
#define HAS_X86_VARIANTS 1
#define PICK_ISA(name, isa, type)               \
    ((isa) == ISA_AVX512 ? name##_avx512_##type \
     : (isa) == ISA_AVX2 ? name##_avx2_##type   \
                         : name##_portable_##type)

static inline int best_isa(void) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return ISA_PORTABLE;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return ISA_AVX512;
    return ISA_AVX2;
}
#else
#define PICK_ISA(name, isa, type) name##_portable_##type
static inline int best_isa(void) { return ISA_PORTABLE; }
#endif

#ifdef _OPENMP
#define HAS_OPENMP 1
#else
#define HAS_OPENMP 0
#endif

#endif
