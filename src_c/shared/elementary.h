/* exp and log without branches or library calls, so that loops over them vectorise. */
#ifndef INFTUCKER_ELEMENTARY_H
#define INFTUCKER_ELEMENTARY_H

#include "isa.h"

#define LN2_HIGH 6.93147180369123816490e-01
#define LN2_LOW 1.90821492927058770002e-10

INLINE uint64_t to_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* condition ? a : b. Given that, GCC often moves work into branches, and cannot vectorise them. */
INLINE double pick(int condition, double a, double b) {
    uint64_t mask = -(uint64_t)condition;
    return from_bits((to_bits(a) & mask) | (to_bits(b) & ~mask));
}

/* NaN stays NaN. */
INLINE double clip(double x, double low, double high) {
    return pick(x < low, low, pick(x > high, high, x));
}

/* For x from -708 to 709. Relative error below 1e-14. */
INLINE double exp_in_range(double x) {
    const double shift = 6755399441055744.0; /* adding 1.5 * 2^52 rounds to an integer */
    double shifted = x * 1.4426950408889634 + shift;
    double k = shifted - shift;
    double r = x - k * LN2_HIGH - k * LN2_LOW, r2 = r * r;
    double even = 1 + r2 * (1. / 2 + r2 * (1. / 24 + r2 * (1. / 720 + r2 * (1. / 40320
                  + r2 * (1. / 3628800)))));
    double odd = 1 + r2 * (1. / 6 + r2 * (1. / 120 + r2 * (1. / 5040 + r2 * (1. / 362880
                 + r2 * (1. / 39916800)))));
    return (even + r * odd) * from_bits((to_bits(shifted) + 1023) << 52);
}

/* Gives 0 below -708 and saturates above 709. */
INLINE double simd_exp(double x) {
    double clipped = x < -708.0 ? -708.0 : x;
    double result = exp_in_range(clipped > 709.0 ? 709.0 : clipped);
    return x < -708.0 ? 0.0 : result;
}

/* Saturates at both ends, with room for a few products. For loops too long for simd_exp. */
INLINE double clipped_exp(double x) { return exp_in_range(clip(x, -500, 500)); }

/* In single precision, for x up to 0. Gives 0 below -69, so that products stay normal numbers. */
INLINE float falling_exp(float x) {
    const float shift = 12582912.f; /* 1.5 * 2^23 */
    float shifted = x * 1.44269504f + shift, k = shifted - shift, power;
    float r = x - k * 0.693359375f + k * 2.12194440e-4f;
    float result = 1 + r * (1 + r * (1.f / 2 + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120
                   + r * (1.f / 720 + r * (1.f / 5040)))))));
    uint32_t bits, result_bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 127) << 23;
    memcpy(&power, &bits, sizeof power);
    result *= power;
    memcpy(&result_bits, &result, sizeof result_bits);
    result_bits &= -(uint32_t)!(x < -69.f);
    memcpy(&result, &result_bits, sizeof result);
    return result;
}

/* For positive normal x. With x = 2^k m and s = (m - 1)/(m + 1), log m = 2 atanh s. */
INLINE double simd_log(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    uint64_t moved = to_bits(x) + (one - root_half);
    double k = from_bits((moved >> 52) | 0x4330000000000000ULL) - (4503599627370496.0 + 1023);
    double m = from_bits((moved & 0x000fffffffffffffULL) + root_half);
    double s = (m - 1) / (m + 1), z = s * s;
    double series = 1 + z * (1. / 3 + z * (1. / 5 + z * (1. / 7 + z * (1. / 9 + z * (1. / 11
                    + z * (1. / 13 + z * (1. / 15 + z * (1. / 17))))))));
    return k * LN2_HIGH + (2 * s * series + k * LN2_LOW) + (x - x); /* x - x passes NaN on */
}

#endif
