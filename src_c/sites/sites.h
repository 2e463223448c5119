/* The built-in likelihoods, and what the engines need of them.
 *
 * Each likelihood is a function that takes a block of observations y and normal distributions of
 * their latent values, and gives log Z = log E[p(y | latent)] with its derivatives. */
#include "normal.h"
#include "outer.h"

enum { PROBIT, ORDINAL, POISSON, STUDENT_T, GIVEN };

#define BLOCK 128
#define N_NODES 12
#define FAR 1e10 /* stands for the open end of the first and last ordinal level */

typedef struct {
    int kind;
    /* ORDINAL: the cut points. POISSON: the dispersion. STUDENT_T: the scale, then the dof. */
    const double *parameters;
    ptrdiff_t n_parameters;
    double offset; /* added to every latent value */
} Model;

typedef struct {
    double y[BLOCK], mean[BLOCK], variance[BLOCK], weight[BLOCK];
    double log_z[BLOCK], slope[BLOCK], curvature[BLOCK]; /* log Z, d/dmean, -d2/dmean2 */
} Block;

typedef struct {
    const void *y, *mean, *variance;
    void *precision, *natural_mean;
    Outer reference;     /* the site precision that `variance` was computed under */
    const double *given; /* for GIVEN: log Z, slope and curvature of every cell */
    double damping;
} Sites;

/* Gauss-Hermite rule for N(0, 1); the other half mirrors it. */
static const double hermite_node[N_NODES / 2] = {
    0.44440300194413895, 1.3403751971516167, 2.259464451000799,
    3.2237098287700974, 4.2718258479322815, 5.500901704467748};
static const double hermite_weight[N_NODES / 2] = {
    0.32166436151282995, 0.14696704804532995, 0.029116687912364173,
    0.0022033806875332, 4.837184922590644e-05, 1.4999271676371623e-07};

#define NODE(q) ((q) & 1 ? hermite_node[(q) / 2] : -hermite_node[(q) / 2])

typedef struct {
    double value, derivative;
} LogGamma;

/* Stirling's series, below 10 after ten steps of the recurrence. It has no branch. */
INLINE LogGamma log_gamma(double x) {
    double is_small = x < 10 ? 1 : 0, product = 1, slope = 0;
    UNROLL
    for (int i = 0; i < 10; i++) {
        double factor = is_small * (x + i) + (1 - is_small);
        slope = slope * factor + is_small * product, product *= factor;
    }
    x += 10 * is_small;
    double inverse = 1 / x, r = inverse * inverse, log_x = simd_log(x);
    double rest = 1. / 12 - r * (1. / 360 - r * (1. / 1260 - r * (1. / 1680 - r * (1. / 1188))));
    double by_x = 1. / 12 - r * (1. / 120 - r * (1. / 252 - r * (1. / 240 - r * (1. / 132))));
    LogGamma result = {(x - 0.5) * log_x - x + LOG_ROOT_2PI - simd_log(product) + rest * inverse,
                       log_x - 0.5 * inverse - slope / product - r * by_x};
    return result;
}

/* For a block's constants: one copy of the code serves them all. */
static LogGamma one_log_gamma(double x) { return log_gamma(x); }

#define KERNELS "sites_kernels.h"
#include "variants.h"

#define update_sites(isa, single, ...) PICK(update_sites, isa, single)(__VA_ARGS__)
#define write_cavities(isa, single, ...) PICK(write_cavities, isa, single)(__VA_ARGS__)
#define integrate_cells(isa, ...) PICK_ISA(integrate_cells, isa, f64)(__VA_ARGS__)
