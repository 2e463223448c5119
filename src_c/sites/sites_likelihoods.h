/* One function per likelihood (see sites.h). Each fills the first n cells of a block, and adds
 * the weighted derivative of log Z by its parameters to `gradient`. With variance 0, log Z is
 * the log density itself. */

#define FOR_CELLS for (int i = 0; i < n; i++)

TARGET static void NAME(probit)(Block *b, int n) {
    FOR_CELLS {
        double sign = 2 * b->y[i] - 1, scale = 1 / sqrt(1 + b->variance[i]);
        Truncated part = positive_part(sign * b->mean[i] * scale);
        b->log_z[i] = part.log_mass;
        b->slope[i] = sign * part.shift * scale;
        b->curvature[i] = part.shift * part.mean * scale * scale;
    }
}

/* y counts the cut points below latent + N(0, 1). */
TARGET static void NAME(ordinal)(const Model *model, Block *b, int n, double *gradient) {
    ptrdiff_t n_cuts = model->n_parameters;
    FOR_CELLS {
        ptrdiff_t level = b->y[i] > n_cuts ? n_cuts : b->y[i] > 0 ? (ptrdiff_t)b->y[i] : 0;
        double scale = 1 / sqrt(1 + b->variance[i]);
        double low = level > 0 ? (model->parameters[level - 1] - b->mean[i]) * scale : -FAR;
        double high = level < n_cuts ? (model->parameters[level] - b->mean[i]) * scale : FAR;
        Truncated part = interval_part(low, high);
        b->log_z[i] = part.log_mass;
        b->slope[i] = part.mean * scale;
        b->curvature[i] = (1 - part.variance) * scale * scale;
        double base = -LOG_ROOT_2PI - part.log_mass, weight = b->weight[i] * scale;
        if (level > 0) gradient[level - 1] -= weight * simd_exp(base - low * low / 2);
        if (level < n_cuts) gradient[level] += weight * simd_exp(base - high * high / 2);
    }
}

/* Negative binomial with mean exp(latent) and variance mean + mean^2/r. The quadrature rule is
 * placed on the peak of the integrand, which a large count makes far narrower than the normal. */
TARGET static void NAME(poisson)(const Model *model, Block *b, int n, double *gradient) {
    double r = model->parameters[0], log_r = log(r), by_dispersion = 0;
    double peak[BLOCK], width[BLOCK], constant[BLOCK], top[BLOCK], by_r[BLOCK], inverse[BLOCK];
    double mass[BLOCK], first[BLOCK], second[BLOCK], third[BLOCK];
    double small[BLOCK], softplus[BLOCK], log_term[BLOCK];
    LogGamma of_r = one_log_gamma(r);
    uint64_t any_variance = 0;
    /* Below, s = latent - log r, and p = e^s/(1 + e^s) is the negative binomial's probability. */
    FOR_CELLS {
        double y = b->y[i], v = b->variance[i], trust = v * y * r / (y + r), is_some = y > 0;
        LogGamma of_sum = log_gamma(y + r);
        constant[i] = is_some * (of_sum.value - of_r.value - log_gamma(y + 1).value);
        by_r[i] = is_some * (of_sum.derivative - of_r.derivative);
        peak[i] = (b->mean[i] + trust * simd_log(y + 1e-3)) / (1 + trust) - log_r;
        inverse[i] = (v > 0 ? 1 : 0) / (v > 0 ? v : 1);
        width[i] = mass[i] = first[i] = second[i] = third[i] = top[i] = 0;
        any_variance |= to_bits(v);
    }
    /* Short loops below, as the processor overlaps the cells of those better than of a long one. */
    uint64_t is_moving = any_variance;
    for (int iteration = 0; iteration < 8 && is_moving; iteration++) {
        is_moving = 0;
        FOR_CELLS small[i] = clipped_exp(-peak[i]);
        FOR_CELLS {
            double y = b->y[i], v = b->variance[i], p = 1 / (1 + small[i]);
            double give = 1 / (1 + v * (y + r) * p * (1 - p));
            double step = (v * (y - (y + r) * p) - (peak[i] + log_r - b->mean[i])) * give;
            peak[i] += clip(step, -2, 2), width[i] = v * give;
            is_moving |= to_bits(1e-7 - fabs(step)) >> 63;
        }
    }
    FOR_CELLS width[i] = sqrt(width[i]);
    for (int q = 0; q < (any_variance ? N_NODES : 1); q++) {
        double node = any_variance ? NODE(q) : 0, weight = any_variance ? hermite_weight[q / 2] : 1;
        double is_first = q == 0;
        FOR_CELLS small[i] = clipped_exp(-fabs(peak[i] + width[i] * node));
        FOR_CELLS softplus[i] = simd_log(1 + small[i]);
        FOR_CELLS {
            double y = b->y[i], s = peak[i] + width[i] * node, gap = s + log_r - b->mean[i];
            double p = pick(s > 0, 1, small[i]) / (1 + small[i]);
            double prior = pick(inverse[i] > 0, node * node - gap * gap * inverse[i], 0) / 2;
            softplus[i] += (s + fabs(s)) / 2;
            log_term[i] = y * s - (y + r) * softplus[i] + prior;
            top[i] += is_first * log_term[i];
            b->slope[i] = y - (y + r) * p, b->curvature[i] = (y + r) * p * (1 - p);
        }
        FOR_CELLS {
            double term = weight * clipped_exp(log_term[i] - top[i]), moment = width[i] * node;
            mass[i] += term;
            first[i] += term * moment;
            second[i] += term * moment * moment;
            third[i] -= term * (softplus[i] + b->slope[i] * (1 / r));
        }
    }
    SIMD(reduction(+ : by_dispersion))
    FOR_CELLS {
        double share = 1 / mass[i], shift = first[i] * share;
        double spread = second[i] * share - shift * shift;
        int is_wide = inverse[i] > 0;
        double narrowing = pick(is_wide, width[i] * sqrt(inverse[i]), 1);
        b->log_z[i] = constant[i] + top[i] + simd_log(mass[i] * narrowing);
        by_dispersion += b->weight[i] * (by_r[i] + third[i] * share);
        double slope = (peak[i] + log_r + shift - b->mean[i]) * inverse[i];
        b->slope[i] = pick(is_wide, slope, b->slope[i]);
        b->curvature[i] = pick(is_wide, (1 - spread * inverse[i]) * inverse[i], b->curvature[i]);
    }
    gradient[0] += by_dispersion;
}

/* Student-t noise is normal noise whose precision is scaled by g ~ Gamma(dof/2, dof/2); the
 * trapezoid rule in log g integrates that out. The true curvature can be negative, so this
 * gives slope/(y - mean) in its place: the site then has a positive precision, is centred on y,
 * and still gives the right posterior mean. */
TARGET static void NAME(student_t)(const Model *model, Block *b, int n, double *gradient) {
    enum { N_STEPS = 64 };
    double scale = model->parameters[0], noise = scale * scale, half = model->parameters[1] / 2;
    double gamma_half = one_log_gamma(half).value, gamma_next = one_log_gamma(half + 0.5).value;
    double reach = 14 / half + 5.3 / sqrt(half);
    double constant = half * log(half) - gamma_half - LOG_ROOT_2PI, high = log1p(reach);
    double exact = gamma_next - gamma_half - LOG_ROOT_2PI - 0.5 * log(half * noise);
    double square[BLOCK], log_excess[BLOCK], step[BLOCK], ratio[BLOCK], g[BLOCK];
    double mass[BLOCK], pull[BLOCK], growth[BLOCK], by_log_scale = 0;
    uint64_t any_variance = 0;
    FOR_CELLS {
        square[i] = (b->y[i] - b->mean[i]) * (b->y[i] - b->mean[i]);
        log_excess[i] = simd_log(1 + square[i] / (2 * half * noise));
        step[i] = (high + log_excess[i] + reach) / (N_STEPS - 1);
        g[i] = 1 + reach, ratio[i] = clipped_exp(-step[i]), mass[i] = pull[i] = growth[i] = 0;
        any_variance |= to_bits(b->variance[i]);
    }
    for (int q = 0; q < (any_variance ? N_STEPS : 0); q++) {
        FOR_CELLS {
            double inverse = 1 / (b->variance[i] * g[i] + noise), precision = g[i] * inverse;
            double exponent = half * (high - q * step[i] - g[i] + 1) - square[i] * precision / 2;
            double term = clipped_exp(exponent) * sqrt(precision);
            mass[i] += term, pull[i] += term * precision;
            growth[i] += term * (square[i] * precision - 1) * noise * inverse;
            g[i] *= ratio[i];
        }
    }
    SIMD(reduction(+ : by_log_scale))
    FOR_CELLS {
        int is_wide = b->variance[i] > 0;
        double total = pick(is_wide, mass[i], 1);
        double sharp = (2 * half + 1) / (2 * half * noise + square[i]);
        b->log_z[i] = pick(is_wide, constant - half + simd_log(total * step[i]),
                           exact - (half + 0.5) * log_excess[i]);
        b->curvature[i] = pick(is_wide, pull[i] / total, sharp);
        b->slope[i] = (b->y[i] - b->mean[i]) * b->curvature[i];
        by_log_scale += b->weight[i] * pick(is_wide, growth[i] / total, square[i] * sharp - 1);
    }
    gradient[0] += by_log_scale / scale;
}

TARGET static void NAME(tilt)(const Model *model, Block *b, int n, double *gradient) {
    switch (model->kind) {
    case PROBIT: NAME(probit)(b, n); break;
    case ORDINAL: NAME(ordinal)(model, b, n, gradient); break;
    case POISSON: NAME(poisson)(model, b, n, gradient); break;
    case STUDENT_T: NAME(student_t)(model, b, n, gradient); break;
    }
}

#undef FOR_CELLS
