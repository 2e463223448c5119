/* The kernel behind vectors.h. vectors.pyx says what each update means. */

#define FOR_CELLS(...)                            \
    SIMD(reduction(+ : total))                    \
    for (ptrdiff_t i = begin; i < end; i++) {     \
        __VA_ARGS__;                              \
    }                                             \
    break

TARGET static double NAME(update_cells)(int update, double first, double second, char **arrays,
                                        ptrdiff_t begin, ptrdiff_t end) {
    REAL *u = (REAL *)arrays[0], *v = (REAL *)arrays[1], *x = (REAL *)arrays[2];
    REAL *y = (REAL *)arrays[3], *z = (REAL *)arrays[4];
    REAL a = (REAL)first, b = (REAL)second;
    double total = 0;
    switch (update) {
    case COMBINE:
        FOR_CELLS(REAL sum = a * v[i] + b * x[i]; u[i] = sum; total += (double)sum * sum);
    case MULTIPLY:
        FOR_CELLS(REAL product = v[i] * x[i]; total += (double)product * v[i]; u[i] = product);
    case RESIDUAL:
        FOR_CELLS(double weight = v[i], pull = x[i] - weight * y[i]; u[i] = (REAL)pull;
                  total += pull * pull / (weight > 0 ? weight : 1));
    case ACCUMULATE:
        FOR_CELLS(REAL gap = x[i] - u[i]; u[i] += a * gap; v[i] += (1 - a) * gap * gap);
    case CURVATURE:
        FOR_CELLS(u[i] += v[i]; total += (double)u[i] * v[i]);
    case ADVANCE:
        FOR_CELLS(u[i] += a * x[i]; v[i] -= a * y[i]; total += (double)(v[i] * z[i]) * v[i]);
    case REDIRECT:
        FOR_CELLS(u[i] = v[i] * x[i] + a * u[i]);
    }
    return total;
}

#undef FOR_CELLS

/* For lots [begin, end) of DEVIATES cells: x += spread z, or x *= z if it `multiplies`. */
TARGET static void NAME(add_normals)(void *cells, ptrdiff_t size, int multiplies, double spread,
                                     uint64_t seed, ptrdiff_t begin, ptrdiff_t end) {
    double deviates[DEVIATES];
    for (ptrdiff_t at = begin * DEVIATES; at < end * DEVIATES; at += DEVIATES) {
        REAL *x = (REAL *)cells + at;
        ptrdiff_t count = size - at < DEVIATES ? size - at : DEVIATES;
        normals(seed, at, deviates);
        SIMD()
        for (ptrdiff_t i = 0; i < count; i++)
            x[i] = (REAL)(multiplies ? x[i] * deviates[i] : x[i] + spread * deviates[i]);
    }
}
