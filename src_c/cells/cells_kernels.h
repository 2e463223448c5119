/* Kernels behind cells.h. They exist in float64 only. */
#if !SINGLE
#include "products.h"

#include "entities.h"
#include "slabs.h"

/* Returns the chore's part of the sum that its stage gives, if that gives one. */
TARGET APART double NAME(do_chore)(Job *job, Chore chore, double *scratch) {
    Mode *m = job->modes + chore.mode;
#define RANGE(size) (size) * chore.index / chore.count, (size) * (chore.index + 1) / chore.count
#define GROUPS \
    first_group_of(job, chore.index, chore.count), first_group_of(job, chore.index + 1, chore.count)
    switch (chore.kind) {
    case SORT: sort_cells(job, m); break;
    case FACTORISE: NAME(factorise)(job, m, scratch); break;
    case ARRANGE: NAME(arrange)(job, RANGE(job->sides[0].size)); break;
    case FEATURES: NAME(project)(job, m, RANGE(m->n_rows), scratch); break;
    case MEANS: NAME(contract)(job, GROUPS, scratch); break;
    case UNSORT: NAME(unsort)(job, RANGE(job->n_cells)); break;
    case ENTITY_SUMS: NAME(pull_entities)(job, m, chore, scratch); break;
    case SLAB_SUMS:
        return NAME(pull_slabs)(job, GROUPS, scratch,
                                job->slab_sums + chore.index * m->width * job->span);
    case CORE_SUM: return NAME(finish_core)(job, RANGE(job->sides[0].size), scratch);
    case MODE_SUM: return NAME(finish_mode)(job, m, scratch);
    }
    return 0;
#undef RANGE
#undef GROUPS
}

#undef LANES
#undef STRIP
#endif
