/* Kernels behind bilinear.h. They exist in float32 only. */
#if SINGLE

/* Adds `factor` times the gradient of Re(head relation conj(tail)) by one `slot` of the three. */
TARGET static void NAME(add_query)(int slot, const float *const *fact, float factor, ptrdiff_t d,
                                   float *out) {
    const float *a = fact[slot == 0], *b = fact[slot == 2 ? 1 : 2];
    float sign = slot == 2 ? 1 : -1;
    SIMD()
    for (ptrdiff_t i = 0; i < d; i++) {
        out[i] += factor * (a[i] * b[i] - sign * a[d + i] * b[d + i]);
        out[d + i] += factor * (a[i] * b[d + i] + sign * a[d + i] * b[i]);
    }
}

/* Adds the gradient of `penalty` times the sum of the cubed moduli. */
TARGET static void NAME(add_penalty)(const float *x, float penalty, ptrdiff_t d, float *out) {
    SIMD()
    for (ptrdiff_t i = 0; i < d; i++) {
        float pull = 3 * penalty * sqrtf(x[i] * x[i] + x[d + i] * x[d + i]);
        out[i] += pull * x[i], out[d + i] += pull * x[d + i];
    }
}

TARGET static float NAME(triple)(const float *h, const float *r, const float *t, ptrdiff_t d) {
    float total = 0;
    SIMD(reduction(+ : total))
    for (ptrdiff_t i = 0; i < d; i++)
        total += (h[i] * r[i] - h[d + i] * r[d + i]) * t[i]
                 + (h[i] * r[d + i] + h[d + i] * r[i]) * t[d + i];
    return total;
}

/* Turns the rivals' `scores` into `weight` times their chances against a fact of the score `own`,
 * and returns the sum of those. A rival that is the fact's own `id` gets none. */
TARGET static float NAME(softmax)(float *scores, const float *log_weights, const int32_t *rivals,
                                  ptrdiff_t n, float own, int32_t id, float weight) {
    float top = own, total = 0;
    SIMD(reduction(max : top))
    for (ptrdiff_t i = 0; i < n; i++) {
        scores[i] += log_weights[i] - (rivals[i] == id ? 1e9f : 0);
        top = scores[i] > top ? scores[i] : top;
    }
    SIMD(reduction(+ : total))
    for (ptrdiff_t i = 0; i < n; i++) {
        float below = scores[i] - top; /* floored, as denormal chances would slow the products */
        total += scores[i] = falling_exp(below < -30 ? -30 : below);
    }
    float scale = weight / (total + expf(own - top));
    SIMD()
    for (ptrdiff_t i = 0; i < n; i++) scores[i] *= scale;
    return total * scale;
}

/* Takes a step, and clears the `gradient`. */
TARGET static void NAME(adagrad)(float *x, float *squares, float *gradient, float rate,
                                 ptrdiff_t n) {
    SIMD()
    for (ptrdiff_t i = 0; i < n; i++) {
        squares[i] += gradient[i] * gradient[i];
        x[i] -= rate * gradient[i] / (sqrtf(squares[i]) + 1e-7f);
        gradient[i] = 0;
    }
}
#endif
