/* For modules whose hot loops are vectorised by hand or marked SIMD. Unrolling and copying all the
 * others would double the time to build them, and gain nothing. Include this first. */
#ifndef INFTUCKER_QUICK_BUILD_H
#define INFTUCKER_QUICK_BUILD_H

/* Before version 12, the pragma would drop the other flags. */
#if defined(__GNUC__) && __GNUC__ >= 12 && defined(__OPTIMIZE__) && !defined(__SANITIZE_ADDRESS__)
#pragma GCC optimize("O2")
#endif

#if defined(__GNUC__)
#define APART static __attribute__((noinline))
#else
#define APART static
#endif

#endif
