/* Random numbers by their position in a stream, so that any thread can make any of them. */
#ifndef INFTUCKER_DRAWS_H
#define INFTUCKER_DRAWS_H

#include "elementary.h"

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

#endif
