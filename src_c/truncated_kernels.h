/* Kernels behind truncated.h. Each takes N(mean, 1) given (2y - 1) z > 0 in cells [begin, end). */

/* Returns whether any cell's mean is not finite, or its y not 0 or 1. */
TARGET static int NAME(truncated_moments)(const void *means, const void *labels, void *out_mean,
                                          void *out_variance, ptrdiff_t begin, ptrdiff_t end) {
    const REAL *__restrict mean = means, *__restrict y = labels;
    REAL *__restrict first = out_mean, *__restrict second = out_variance;
    uint64_t invalid = 0;
    for (ptrdiff_t i = begin; i < end; i++) {
        double label = y[i], sign = 2 * label - 1, z = sign * mean[i];
        Truncated part = positive_part(z);
        first[i] = (REAL)(sign * part.mean);
        second[i] = (REAL)part.variance;
        invalid |= to_bits(label * (label - 1) + (z - z)) << 1;
    }
    return invalid != 0;
}

/* The E-step of the paper's probit model, on a latent tensor centred on `offset`. Where y is NaN
 * there is no condition. Returns the sum of the conditions' log probabilities. */
TARGET static double NAME(expected_latent)(const void *means, const void *labels, double offset,
                                           void *out, ptrdiff_t begin, ptrdiff_t end) {
    const REAL *__restrict mean = means, *__restrict y = labels;
    REAL *__restrict expected = out;
    double total = 0;
    for (ptrdiff_t i = begin; i < end; i++) {
        double sign = 2.0 * y[i] - 1, centre = mean[i];
        Truncated part = positive_part(sign * (centre + offset));
        expected[i] = (REAL)(sign == sign ? centre + sign * part.shift : centre);
        total += sign == sign ? part.log_mass : 0.0;
    }
    return total;
}
