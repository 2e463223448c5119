/* Moments of a normal distribution cut on one side or on both. */
#ifndef INFTUCKER_NORMAL_H
#define INFTUCKER_NORMAL_H

#include "elementary.h"

#define LOG_ROOT_2PI 0.91893853320467274178

typedef struct {
    double log_mass, mean, variance;
    double shift; /* the mean, less that of the uncut distribution */
} Truncated;

/* For x >= 0 the normal hazard is x + 1/(x + c), where c = 2/(x + 3/(x + ...)).
 * This is c, as t times a Chebyshev fit in 2t - 1, t = 4/(x + 4), good to 3e-13. */
INLINE double hazard_remainder(double x) {
    static const double fit[24] = {
        -9.54414158734391e-07, 2.5999479079845133e-06, 7.884035477536352e-06,
        -2.2163958069447366e-05, -3.2759888782596805e-05, 9.631490777322817e-05,
        9.612777916469203e-05, -0.00029867735270501023, -0.00023865221521212525,
        0.0007789707024604148, 0.0005668106911197835, -0.0018706574292312555,
        -0.0013916505778389663, 0.004308925401037593, 0.0036681002777211045,
        -0.009623793199826394, -0.010481937416169321, 0.020614256649341415,
        0.032501819687244624, -0.039671689470222135, -0.11143576392181066,
        0.037375498713014946, 0.46339804462096057, 0.864967483746355,
    };
    double t = 4 / (x + 4), u = 2 * t - 1, u2 = u * u, odd = fit[0], even = fit[1];
    UNROLL
    for (int i = 2; i < 24; i += 2) {
        odd = odd * u2 + fit[i];
        even = even * u2 + fit[i + 1];
    }
    return t * (even + u * odd);
}

/* N(z, 1) given that it is positive. For z < 0 the usual forms cancel; with d = 1/(x + c) and
 * x = -z the mean is d and the variance d (c - d), which do not. */
INLINE Truncated positive_part(double z) {
    double x = fabs(z), c = hazard_remainder(x), s = x + c;
    double log_density = -0.5 * x * x - LOG_ROOT_2PI, density = simd_exp(log_density);
    double scaled_hazard = x * s + 1, scaled_rest = scaled_hazard - density * s;
    int is_tail = z < 0;
    /* One division serves both sides: d in the tail, density/mass elsewhere. */
    double ratio = (is_tail ? 1 : density * scaled_hazard) / (is_tail ? s : scaled_rest);
    ratio = z > 40 ? 0 : ratio;
    Truncated result;
    result.shift = is_tail ? x + ratio : ratio;
    result.mean = is_tail ? ratio : z + ratio;
    result.variance = is_tail ? ratio * (c - ratio) : 1 - ratio * result.mean;
    result.log_mass = (is_tail ? log_density : 0)
                      + simd_log((is_tail ? s : scaled_rest) / scaled_hazard);
    return result;
}

/* N(0, 1) given that it lies in (low, high). */
static inline Truncated interval_part(double low, double high) {
    static const double node[6] = {0.1252334085114689, 0.3678314989981802, 0.5873179542866175,
                                   0.7699026741943047, 0.9041172563704749, 0.9815606342467192};
    static const double weight[6] = {0.2491470458134028, 0.2334925365383548, 0.2031674267230659,
                                     0.1600783285433462, 0.1069393259953184, 0.0471753363865118};
    double sign = low + high < 0 ? -1 : 1;
    double near_end = sign < 0 ? -high : low, far_end = sign < 0 ? -low : high;
    double half = (far_end - near_end) / 2, middle = (far_end + near_end) / 2;
    Truncated result;
    if (half <= 1 && half * middle <= 2) {
        /* The two tails would cancel, and the density is smooth: use Gauss-Legendre. */
        double mass = 0, first = 0, second = 0;
        for (int i = 0; i < 12; i++) {
            double s = (i & 1 ? half : -half) * node[i / 2];
            double w = weight[i / 2] * simd_exp(-s * (middle + s / 2));
            mass += w, first += w * s, second += w * s * s;
        }
        first /= mass;
        result.log_mass = log(half * mass) - middle * middle / 2 - LOG_ROOT_2PI;
        result.mean = middle + first;
        result.variance = second / mass - first * first;
    } else {
        /* The tail past the near end, less the tail past the far end. */
        Truncated kept = positive_part(-near_end), cut = positive_part(-far_end);
        double share = simd_exp(cut.log_mass - kept.log_mass), odds = share / (1 - share);
        double gap = cut.shift - kept.shift;
        result.log_mass = kept.log_mass + log1p(-share);
        result.mean = kept.shift - odds * gap;
        result.variance = (kept.variance - share * cut.variance - odds * gap * gap) / (1 - share);
    }
    result.shift = result.mean *= sign;
    return result;
}

#endif
