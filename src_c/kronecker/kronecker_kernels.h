/* The kernels behind kronecker.h, for one instruction set and type (see variants.h). */
#define vec NAME(vec)
#if defined(__GNUC__)
#define LANES (VECTOR_BYTES / (SINGLE ? 4 : 8))
typedef REAL vec __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(REAL)), may_alias));
#else
#define LANES 1
typedef REAL vec;
#endif
#define WIDTH (TILE_VECTORS * LANES)
#define MAX_ROWS (VECTOR_BYTES == 64 ? 8 : 4) /* what the register file holds */

#include "kronecker_tiles.h"
#include "kronecker_long.h"

static ptrdiff_t NAME(tile_width)(void) { return WIDTH; }

/* Rows go in blocks of nearly equal height, so that no block is too low to hide FMA latency. */
#define N_BLOCKS(n_out) (((n_out) + MAX_ROWS - 1) / MAX_ROWS)

/* Copies an (n_out, n_in) matrix with the given byte strides to [block][column][row] order. */
TARGET static void NAME(pack_matrix)(const char *matrix, ptrdiff_t n_out, ptrdiff_t n_in,
                                     ptrdiff_t row_stride, ptrdiff_t column_stride, void *out) {
    REAL *packed = out;
    ptrdiff_t n_blocks = N_BLOCKS(n_out), low = n_out / n_blocks, n_tall = n_out % n_blocks;
    for (ptrdiff_t block = 0; block < n_blocks; block++) {
        ptrdiff_t rows = low + (block < n_tall);
        for (ptrdiff_t k = 0; k < n_in; k++, packed += rows) {
            const char *column = matrix + k * column_stride;
            if (rows == MAX_ROWS && row_stride == sizeof(REAL)) {
                memcpy(packed, column, MAX_ROWS * sizeof(REAL));
                continue;
            }
            UNROLL
            for (int i = 0; i < MAX_ROWS; i++)
                if (i < rows) packed[i] = *(const REAL *)(column + i * row_stride);
        }
        matrix += rows * row_stride;
    }
}

#define ACCUMULATE                                                              \
    do {                                                                        \
        vec x0 = ((const vec *)in)[0], x1 = ((const vec *)in)[1];               \
        vec x2 = ((const vec *)in)[2];                                          \
        UNROLL                                                                  \
        for (int i = 0; i < rows; i++) {                                        \
            sum[i][0] += matrix[i] * x0;                                        \
            sum[i][1] += matrix[i] * x1;                                        \
            sum[i][2] += matrix[i] * x2;                                        \
        }                                                                       \
        matrix += rows, in += in_stride;                                        \
    } while (0)

/* out[rows][WIDTH] = matrix[rows][n] in[n][WIDTH]. `rows` is a constant once inlined. */
TARGET INLINE void NAME(block_product)(const int rows, ptrdiff_t n, const REAL *matrix,
                                       const REAL *in, ptrdiff_t in_stride, REAL *out,
                                       ptrdiff_t out_stride, Lookahead *ahead) {
    vec sum[8][TILE_VECTORS], zero = {0};
    UNROLL
    for (int i = 0; i < rows; i++) sum[i][0] = sum[i][1] = sum[i][2] = zero;
    const char **line = ahead->next;
    ptrdiff_t n_lines = ahead->end - line < ahead->per_call ? ahead->end - line : ahead->per_call;
    n_lines = n_lines < n / 2 ? n_lines : n / 2;
    ahead->next += n_lines;
    for (ptrdiff_t k = 0; k < n_lines; k++) {
        PREFETCH(line[k]);
        ACCUMULATE;
        ACCUMULATE;
    }
    for (ptrdiff_t k = 2 * n_lines; k < n; k++) ACCUMULATE;
    UNROLL
    for (int i = 0; i < rows; i++, out += out_stride) {
        ((vec *)out)[0] = sum[i][0], ((vec *)out)[1] = sum[i][1], ((vec *)out)[2] = sum[i][2];
    }
}

/* `count` blocks of `rows` rows each, on `n_panels` neighbouring panels of a tile. */
TARGET INLINE void NAME(panel_products)(const int rows, ptrdiff_t count, ptrdiff_t n_panels,
                                        const Step *step, const REAL *matrix, const REAL *in,
                                        REAL *out, ptrdiff_t out_pitch, Lookahead *ahead) {
    ptrdiff_t n = step->n_in, in_stride = step->inner * WIDTH, out_stride = step->inner * out_pitch;
    for (ptrdiff_t j = 0; j < n_panels; j++, in += WIDTH, out += out_pitch)
        for (ptrdiff_t b = 0; b < count; b++)
            NAME(block_product)(rows, n, matrix + b * rows * n, in, in_stride,
                                out + b * rows * out_stride, out_stride, ahead);
}

#define BLOCK_CASE(height)                                                                   \
    case height:                                                                             \
        if (height <= MAX_ROWS)                                                              \
            NAME(panel_products)(height, count, n_panels, step, matrix, in, out, out_pitch,  \
                                 ahead);                                                     \
        break

TARGET static void NAME(blocks_of_height)(ptrdiff_t rows, ptrdiff_t count, ptrdiff_t n_panels,
                                          const Step *step, const REAL *matrix, const REAL *in,
                                          REAL *out, ptrdiff_t out_pitch, Lookahead *ahead) {
    switch (rows) {
        BLOCK_CASE(1); BLOCK_CASE(2); BLOCK_CASE(3); BLOCK_CASE(4);
        BLOCK_CASE(5); BLOCK_CASE(6); BLOCK_CASE(7); BLOCK_CASE(8);
    }
}

/* One mode of a tile. `out_pitch` is WIDTH for a buffer, or the tensor's own stride. */
TARGET static void NAME(multiply_tile)(const Step *step, const REAL *in, REAL *out,
                                       ptrdiff_t out_pitch, Lookahead *ahead) {
    ptrdiff_t n_in = step->n_in, n_out = step->n_out, inner = step->inner;
    unsigned n_blocks = N_BLOCKS((unsigned)n_out); /* 32-bit division is several times faster */
    ptrdiff_t low = (unsigned)n_out / n_blocks, n_tall = (unsigned)n_out % n_blocks;
    ptrdiff_t tall_rows = n_tall * (low + 1), n_panels = n_tall ? 1 : inner;
    const REAL *matrix = step->matrix;
    for (ptrdiff_t o = 0; o < step->outer; o++) {
        for (ptrdiff_t j = 0; j < inner; j += n_panels) {
            const REAL *from = in + (o * n_in * inner + j) * WIDTH;
            REAL *to = out + (o * n_out * inner + j) * out_pitch;
            if (n_tall)
                NAME(blocks_of_height)(low + 1, n_tall, 1, step, matrix, from, to, out_pitch,
                    ahead);
            NAME(blocks_of_height)(low, n_blocks - n_tall, n_panels, step,
                matrix + tall_rows * n_in,
                                   from, to + tall_rows * inner * out_pitch, out_pitch, ahead);
        }
    }
}

/* Takes fibres [begin, end) through a pass, and requests those up to `horizon` ahead of time.
 * `scratch` is line-aligned, of scratch_bytes(). */
TARGET static void NAME(run_tiles)(const Pass *pass, ptrdiff_t begin, ptrdiff_t end,
                                   ptrdiff_t horizon, char *scratch) {
    ptrdiff_t tile_size = pass->group_max * WIDTH, inner = pass->inner, n_calls = 0;
    const char **lines = (const char **)(scratch + 2 * pass->group_max * TILE_VECTORS * LINE);
    ptrdiff_t weighted_group = 0;
    for (const Step *step = pass->steps; step < pass->steps + pass->n_steps; step++) {
        if (step->matrix) n_calls += step->outer * step->inner * N_BLOCKS(step->n_out);
        else weighted_group = step->n_in;
    }
    for (ptrdiff_t first = begin; first < end; first += WIDTH) {
        ptrdiff_t count = end - first < WIDTH ? end - first : WIDTH;
        REAL *tile = (REAL *)scratch, *spare = tile + tile_size;
        NAME(move)(pass, GATHER, tile, first, count, pass->group_in);

        Lookahead ahead = {lines, lines, 0};
        if (first + 2 * WIDTH <= horizon) {
            ptrdiff_t next = first + WIDTH;
            if (pass->fetches_cells && pass->target != pass->source)
                ahead.end = NAME(list_lines)(ahead.end, pass->target, next, pass->group_out, inner);
            if (pass->fetches_cells)
                ahead.end = NAME(list_lines)(ahead.end, pass->source, next, pass->group_in, inner);
            if (pass->fetches_weights && weighted_group)
                ahead.end = NAME(list_lines)(ahead.end, pass->weights, next, weighted_group, inner);
            if (ahead.end > lines) ahead.per_call = quotient(ahead.end - lines, n_calls) + 1;
        }

        /* Fibres that are adjacent in the target are written by the last product itself. */
        int is_direct = count == WIDTH && modulo(first, inner) + WIDTH <= inner;
        for (int s = 0; s < pass->n_steps; s++) {
            const Step *step = pass->steps + s;
            if (!step->matrix) {
                NAME(move)(pass, SCALE, tile, first, count, step->n_in);
            } else if (is_direct && s == pass->n_steps - 1) {
                REAL *target = (REAL *)pass->target + NAME(offset)(first, pass->group_out, inner);
                NAME(multiply_tile)(step, tile, target, inner, &ahead);
            } else {
                REAL *result = spare;
                NAME(multiply_tile)(step, tile, result, WIDTH, &ahead);
                spare = tile, tile = result;
            }
        }
        if (!is_direct) NAME(move)(pass, SCATTER, tile, first, count, pass->group_out);
    }
}

#undef vec
#undef LANES
#undef WIDTH
#undef MAX_ROWS
#undef N_BLOCKS
#undef ACCUMULATE
#undef BLOCK_CASE
