/* Random numbers by their position in a stream, so that any thread can make any of them. */
#ifndef INFTUCKER_DRAWS_H
#define INFTUCKER_DRAWS_H

#include "elementary.h"

#define DEVIATES 256 /* normal deviates made at once */
#define GOLDEN 0x9E3779B97F4A7C15ULL

/* SplitMix64's output at `position`. */
INLINE uint64_t random_bits(uint64_t seed, uint64_t position) {
    uint64_t z = seed + (position + 1) * GOLDEN;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9ULL;
    z = (z ^ z >> 27) * 0x94D049BB133111EBULL;
    return z ^ z >> 31;
}

/* In [0, 1), from the top 52 bits. */
INLINE double as_share(uint64_t bits) { return from_bits(bits >> 12 | 0x3ff0000000000000ULL) - 1; }

/* The DEVIATES normal numbers that start at the position `at`, which is a multiple of that. */
INLINE void normals(uint64_t seed, ptrdiff_t at, double *deviates) {
    SIMD()
    for (int j = 0; j < DEVIATES / 2; j++) { /* Box and Muller's method, from half the angle */
        uint64_t bits = random_bits(seed, (uint64_t)(at + j));
        double radius = sqrt(-2 * simd_log(as_share(bits >> 32 << 32) + 0x1p-33));
        double x = (as_share(bits << 32) - 0.5) * 3.14159265358979324, y = -x * x;
        double sine = x * (1 + y * (1. / 6 + y * (1. / 120 + y * (1. / 5040 + y * (1. / 362880
                      + y * (1. / 39916800 + y * (1. / 6227020800)))))));
        double cosine = 1 + y * (1. / 2 + y * (1. / 24 + y * (1. / 720 + y * (1. / 40320
                        + y * (1. / 3628800 + y * (1. / 479001600))))));
        deviates[j] = radius * (cosine * cosine - sine * sine);
        deviates[DEVIATES / 2 + j] = radius * 2 * sine * cosine;
    }
}

#endif
