/* The entries engine's mean and variance at listed cells, and the gradient of a function of them.
 *
 * Each entity that occurs gets features f = k R, from its covariances k with the inducing points
 * (entities.h). The cells are sorted by their entity in one mode, the lead, which is multiplied
 * out of the core once per entity. That leaves a slab, and a cell's mean is a' slab b, where a and
 * b are Kronecker products of its features in the other modes (slabs.h).
 *
 * The work is a few stages, each a list of chores that write to places of their own. Sizes alone
 * decide the chores, so any number of threads gives the same bits. */
#include "quick_build.h"

#include "elementary.h"
#include "part.h"

#define MAX_MODES 64
#define ROWS 32      /* entities, slabs or cells that go through a matrix product together */
#define GROUP 256    /* the most cells that share one copy of a slab */
#define MAX_SHARES 8 /* chores that each keep sums of their own */
#define MAX_CHORES 32 /* of one kind and mode */
#define NEAR 32768    /* numbers that are likely to be in the cache, and need no prefetching */
#define PAD 8 /* rows are padded with zeros to a multiple of this */
#define PADDED(n) (((n) + PAD - 1) / PAD * PAD)
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

enum { IDENTITY, DECAY, DECAY_OF_ROOT, CALLED };
enum { PREPARE, PROJECT, NEW_CORE, CONTRACT, REPORT, PULL_CELLS, PULL_LEAD, FINISH };

/* A covariance function of x, the squared distance or the inner product plus 1. A decay is
 * exp(-rate x), or (1 + linear s + square s^2) exp(sqrt(softening) - s), where
 * s^2 = rate x + softening. */
typedef struct {
    int form, is_radial;
    double rate, softening, linear, square;
} Term;

typedef struct {
    ptrdiff_t length, rank, n_known, width, n_terms; /* width: its inducing points */
    const double *factors, *known, *log_scales, *log_weights, *inducing, *stored_root;
    Term *terms;
    double *by_factors, *by_log_scales, *by_log_weights, *by_inducing, *by_root;
    int has_bad_index, is_singular;

    ptrdiff_t dims, point_size, padded, stride; /* stride: of this mode in the caller's core */
    ptrdiff_t n_rows, n_shares, sums_size;
    int32_t *rows;  /* the entities that occur */
    int32_t *slot;  /* each cell's place in `rows` */
    int32_t *order; /* the cells, sorted by that */
    int32_t *first; /* where each row's cells begin in `order` */
    int32_t *counts;
    double *scales, *partners[2], *turned_partners[2]; /* by is_radial; see entities.h */
    double *whitener, *inverse_root, *root, *spread, trace;
    double *features, *norms; /* of the rows; norms are f S f', k(u, u) and f f' */
    double *partials;         /* of each sorted cell's mean by its features; the lead's by group */
    double *sums;
} Mode;

/* The modes of a slab's rows, or of its columns. A cell's vector is kept with the products over
 * the first k modes, which begin at level[k]. */
typedef struct {
    int n_modes;
    Mode *modes[MAX_MODES];
    ptrdiff_t size, padded, stride, level[MAX_MODES + 1];
    ptrdiff_t *offsets; /* in the caller's core */
} Side;

typedef struct {
    int kind, mode, index, count;
} Chore;

typedef void (*Profile)(void *owner, int mode, int term, ptrdiff_t n, const double *x,
                        double *values, double *slopes);

typedef struct {
    int order, keeps_partials, isa;
    ptrdiff_t n_cells;
    const int64_t *indices;
    Mode *modes;
    const double *core, *by_mean, *by_variance;
    double amplitude, jitter;
    double *mean, *variance, *residual, *by_core;
    Profile profile; /* for terms that are CALLED */
    void *owner;

    Mode *lead;
    Side sides[2];
    ptrdiff_t core_size, span, n_groups, n_shares, scratch_size;
    int32_t *place;                                   /* of each cell among the sorted ones */
    int32_t *group_start, *group_row, *first_group;   /* the last, of each of the lead's rows */
    double *slabs, *turned_slabs, *slab_sums;         /* the core, (lead, span), and its gradient */
    double *records; /* per sorted cell: the mean, and the three terms of the variance */
    double *scratch;
    Chore *chores;
} Job;

#include "layout.h"

#define KERNELS "cells_kernels.h"
#include "variants.h"

static double do_chores(void *shared, Part part) {
    Job *job = shared;
    double total = 0, *scratch = job->scratch + part.thread * job->scratch_size;
    for (ptrdiff_t i = part.begin; i < part.end; i++)
        total += PICK_ISA(do_chore, job->isa, f64)(job, job->chores[i], scratch);
    return total;
}
