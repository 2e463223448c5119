/* One function per likelihood (see sites.h). Each fills the first n cells of a block, and adds
 * the weighted derivative of log Z by its parameters to `gradient`. With variance 0, log Z is
 * the log density itself. */

TARGET static void NAME(probit)(Block *b, int n) {
    for (int i = 0; i < n; i++) {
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
    for (int i = 0; i < n; i++) {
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
    double r = model->parameters[0], log_r = log(r), gamma_r, digamma_r;
    double peak[BLOCK], width[BLOCK], constant[BLOCK], top[BLOCK], by_r[BLOCK];
    double mass[BLOCK] = {0}, first[BLOCK] = {0}, second[BLOCK] = {0}, third[BLOCK] = {0};
    int is_sharp = 1;
    log_gamma(r, &gamma_r, &digamma_r);
    for (int i = 0; i < n; i++) {
        double y = b->y[i], gamma_sum = gamma_r, digamma_sum = digamma_r, factorial = 0, unused;
        if (y > 0)
            log_gamma(y + r, &gamma_sum, &digamma_sum), log_gamma(y + 1, &factorial, &unused);
        constant[i] = gamma_sum - gamma_r - factorial;
        by_r[i] = digamma_sum - digamma_r;
        is_sharp &= b->variance[i] == 0;
    }
    /* Below, s = latent - log r, and p = e^s/(1 + e^s) is the negative binomial's probability. */
    for (int i = 0; i < n; i++) {
        double y = b->y[i], trust = b->variance[i] * y * r / (y + r);
        peak[i] = (b->mean[i] + trust * simd_log(y + 1e-3)) / (1 + trust) - log_r, width[i] = 0;
    }
    for (int iteration = 0; iteration < (is_sharp ? 0 : 8); iteration++) {
        for (int i = 0; i < n; i++) {
            double y = b->y[i], v = b->variance[i], p = 1 / (1 + simd_exp(-peak[i]));
            double stiffness = 1 + v * (y + r) * p * (1 - p);
            double step = (v * (y - (y + r) * p) - (peak[i] + log_r - b->mean[i])) / stiffness;
            peak[i] += step > 2 ? 2 : step < -2 ? -2 : step;
            width[i] = sqrt(v / stiffness);
        }
    }
    for (int q = 0; q < (is_sharp ? 1 : N_NODES); q++) {
        double node = is_sharp ? 0 : NODE(q), weight = is_sharp ? 1 : hermite_weight[q / 2];
        for (int i = 0; i < n; i++) {
            double y = b->y[i], v = b->variance[i], s = peak[i] + width[i] * node;
            double small = simd_exp(-fabs(s)), softplus = (s > 0 ? s : 0) + simd_log(1 + small);
            double p = (s > 0 ? 1 : small) / (1 + small), gap = s + log_r - b->mean[i];
            double prior = v > 0 ? (node * node - gap * gap / v) / 2 : 0;
            double log_term = y * s - (y + r) * softplus + prior;
            top[i] = q == 0 ? log_term : top[i];
            double term = weight * simd_exp(log_term - top[i]), slope = y - (y + r) * p;
            double moment = width[i] * node;
            mass[i] += term;
            first[i] += term * moment;
            second[i] += term * moment * moment;
            third[i] += term * (-softplus - slope / r);
            b->slope[i] = slope, b->curvature[i] = (y + r) * p * (1 - p);
        }
    }
    for (int i = 0; i < n; i++) {
        double v = b->variance[i], shift = first[i] / mass[i];
        b->log_z[i] = constant[i] + top[i] + log(mass[i]);
        gradient[0] += b->weight[i] * (by_r[i] + third[i] / mass[i]);
        if (!(v > 0)) continue;
        b->log_z[i] += 0.5 * log(width[i] * width[i] / v);
        b->slope[i] = (peak[i] + log_r + shift - b->mean[i]) / v;
        b->curvature[i] = (1 - (second[i] / mass[i] - shift * shift) / v) / v;
    }
}

/* Student-t noise is normal noise whose precision is scaled by g ~ Gamma(dof/2, dof/2); the
 * trapezoid rule in log g integrates that out. The true curvature can be negative, so this
 * gives slope/(y - mean) in its place: the site then has a positive precision, is centred on y,
 * and still gives the right posterior mean. */
TARGET static void NAME(student_t)(const Model *model, Block *b, int n, double *gradient) {
    enum { N_STEPS = 64 };
    double scale = model->parameters[0], noise = scale * scale, half = model->parameters[1] / 2;
    double gamma_half, gamma_next, unused, reach = 14 / half + 5.3 / sqrt(half);
    log_gamma(half, &gamma_half, &unused), log_gamma(half + 0.5, &gamma_next, &unused);
    double constant = half * log(half) - gamma_half - LOG_ROOT_2PI, high = log1p(reach);
    double exact = gamma_next - gamma_half - LOG_ROOT_2PI - 0.5 * log(half * noise);
    for (int i = 0; i < n; i++) {
        double gap = b->y[i] - b->mean[i], square = gap * gap, v = b->variance[i];
        double log_excess = simd_log(1 + square / (2 * half * noise)), by_log_scale;
        if (v > 0) {
            double low = -log_excess - reach, step = (high - low) / (N_STEPS - 1);
            double mass = 0, pull = 0, growth = 0;
            SIMD(reduction(+ : mass, pull, growth))
            for (int q = 0; q < N_STEPS; q++) {
                double log_g = low + q * step, g = simd_exp(log_g), inverse = 1 / (v * g + noise);
                double precision = g * inverse;
                double term = simd_exp(half * (log_g - g + 1) - square * precision / 2);
                term *= sqrt(precision);
                mass += term, pull += term * precision;
                growth += term * (square * precision - 1) * noise * inverse;
            }
            b->log_z[i] = constant - half + log(mass * step);
            b->curvature[i] = pull / mass, by_log_scale = growth / mass;
        } else {
            b->log_z[i] = exact - (half + 0.5) * log_excess;
            b->curvature[i] = (2 * half + 1) / (2 * half * noise + square);
            by_log_scale = square * b->curvature[i] - 1;
        }
        b->slope[i] = gap * b->curvature[i];
        gradient[0] += b->weight[i] * by_log_scale / scale;
    }
}

TARGET static void NAME(tilt)(const Model *model, Block *b, int n, double *gradient) {
    switch (model->kind) {
    case PROBIT: NAME(probit)(b, n); break;
    case ORDINAL: NAME(ordinal)(model, b, n, gradient); break;
    case POISSON: NAME(poisson)(model, b, n, gradient); break;
    case STUDENT_T: NAME(student_t)(model, b, n, gradient); break;
    }
}
