/* Moves fibres between a tensor and a tile. Part of kronecker_kernels.h. */

#if LANES == 2
#define ZIP_LOW 0, 2
#define ZIP_HIGH 1, 3
#elif LANES == 4
#define ZIP_LOW 0, 4, 1, 5
#define ZIP_HIGH 2, 6, 3, 7
#elif LANES == 8
#define ZIP_LOW 0, 8, 1, 9, 2, 10, 3, 11
#define ZIP_HIGH 4, 12, 5, 13, 6, 14, 7, 15
#elif LANES == 16
#define ZIP_LOW 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23
#define ZIP_HIGH 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31
#endif
#if defined(__clang__)
#define ZIP(a, b, order) __builtin_shufflevector(a, b, order)
#elif defined(__GNUC__)
typedef __typeof__(_Generic((REAL)0, float: (int32_t)0, double: (int64_t)0)) NAME(lane_order)
    __attribute__((vector_size(VECTOR_BYTES)));
#define ZIP(a, b, order) __builtin_shuffle(a, b, (NAME(lane_order)){order})
#endif

/* Interleaving the two halves log2(LANES) times transposes a square of vectors. */
TARGET INLINE void NAME(transpose)(vec *square) {
#if LANES > 1
    UNROLL
    for (int round = 1; round < LANES; round *= 2) {
        vec zipped[LANES];
        UNROLL
        for (int i = 0; i < LANES / 2; i++) {
            zipped[2 * i] = ZIP(square[i], square[i + LANES / 2], ZIP_LOW);
            zipped[2 * i + 1] = ZIP(square[i], square[i + LANES / 2], ZIP_HIGH);
        }
        UNROLL
        for (int i = 0; i < LANES; i++) square[i] = zipped[i];
    }
#endif
}

/* Where a fibre starts in a tensor. */
INLINE ptrdiff_t NAME(offset)(ptrdiff_t fibre, ptrdiff_t group, ptrdiff_t inner) {
    return fibre + quotient(fibre, inner) * (group - 1) * inner;
}

#define MOVE(how, in_tile, in_tensor)                   \
    do {                                                \
        if (how == GATHER) in_tile = in_tensor;         \
        else if (how == SCALE) in_tile *= in_tensor;    \
        else in_tensor = in_tile;                       \
    } while (0)

/* `count` adjacent cells. */
TARGET INLINE void NAME(move_run)(const int how, REAL *tile, REAL *tensor, ptrdiff_t count) {
    UNROLL
    for (int v = 0; v < TILE_VECTORS; v++, tile += LANES, tensor += LANES, count -= LANES) {
        if (count >= LANES) {
            MOVE(how, *(vec *)tile, *(vec *)tensor);
            continue;
        }
#if VECTOR_BYTES == 64
#if SINGLE
#define MASKED(operation) _mm512_##operation##_ps
#else
#define MASKED(operation) _mm512_##operation##_pd
#endif
        unsigned mask = (1u << count) - 1;
        vec value = MASKED(maskz_loadu)(mask, how == SCATTER ? tile : tensor);
        if (how == SCALE) value *= (vec)MASKED(maskz_loadu)(mask, tile);
        MASKED(mask_storeu)(how == SCATTER ? tensor : tile, mask, value);
#undef MASKED
#else
        UNROLL
        for (int i = 0; i < LANES - 1; i++)
            if (i < count) MOVE(how, tile[i], tensor[i]);
#endif
        return;
    }
}

/* LANES fibres that are contiguous rows of the tensor, at least LANES long. */
TARGET INLINE void NAME(move_rows)(const int how, REAL *tile, REAL *rows, ptrdiff_t group) {
    for (ptrdiff_t done = 0; done < group; done += LANES) {
        ptrdiff_t g = done + LANES <= group ? done : group - LANES; /* the last square overlaps */
        vec square[LANES];
        UNROLL
        for (int i = 0; i < LANES; i++)
            square[i] = *(vec *)(how == SCATTER ? tile + (g + i) * WIDTH : rows + i * group + g);
        NAME(transpose)(square);
        UNROLL
        for (int i = 0; i < LANES; i++) {
            if (how == SCATTER) *(vec *)(rows + i * group + g) = square[i];
            else if (how == GATHER) *(vec *)(tile + (g + i) * WIDTH) = square[i];
            else if (g + i >= done) *(vec *)(tile + (g + i) * WIDTH) *= square[i];
        }
    }
}

TARGET INLINE void NAME(move_tile)(const int how, REAL *tile, REAL *tensor, ptrdiff_t first,
                                   ptrdiff_t count, ptrdiff_t group, ptrdiff_t inner) {
    ptrdiff_t f = 0;
    if (inner == 1) {
        REAL *rows = tensor + first * group;
        for (; group >= LANES && f + LANES <= count; f += LANES)
            NAME(move_rows)(how, tile + f, rows + f * group, group);
        for (; f < count; f++)
            for (ptrdiff_t g = 0; g < group; g++)
                MOVE(how, tile[g * WIDTH + f], rows[f * group + g]);
    }
    while (f < count) {
        ptrdiff_t run = inner - modulo(first + f, inner);
        run = run < count - f ? run : count - f;
        REAL *cells = tensor + NAME(offset)(first + f, group, inner);
        for (ptrdiff_t g = 0; g < group; g++)
            NAME(move_run)(how, tile + g * WIDTH + f, cells + g * inner, run);
        f += run;
    }
}

/* Moves `count` fibres of the pass's source, weights or target. */
TARGET static void NAME(move)(const Pass *pass, int how, REAL *tile, ptrdiff_t first,
                              ptrdiff_t count, ptrdiff_t group) {
    if (how == GATHER) {
        if (count < WIDTH) memset(tile, 0, group * WIDTH * sizeof(REAL));
        NAME(move_tile)(GATHER, tile, (REAL *)pass->source, first, count, group, pass->inner);
    } else if (how == SCALE) {
        NAME(move_tile)(SCALE, tile, (REAL *)pass->weights, first, count, group, pass->inner);
    } else {
        NAME(move_tile)(SCATTER, tile, pass->target, first, count, group, pass->inner);
    }
}

/* Appends the cache lines of a full tile to `lines`: at most 4 per cell of the group. */
TARGET static const char **NAME(list_lines)(const char **lines, const void *tensor,
                                            ptrdiff_t first, ptrdiff_t group, ptrdiff_t inner) {
    const ptrdiff_t size = sizeof(REAL);
    const char *start = tensor;
    if (inner <= WIDTH) { /* whole slabs, which are contiguous */
        ptrdiff_t from = quotient(first + inner - 1, inner);
        ptrdiff_t to = quotient(first + WIDTH + inner - 1, inner);
        ptrdiff_t slab = group * inner * size, n_lines = (to - from) * slab / LINE;
        n_lines = n_lines < 4 * group ? n_lines : 4 * group;
        for (ptrdiff_t i = 0; i < n_lines; i++) lines[i] = start + from * slab + i * LINE;
        return lines + n_lines;
    }
    /* Counting back from the last fibre skips the line shared with the current tile. */
    start += NAME(offset)(first + WIDTH - 1, group, inner) * size;
    for (ptrdiff_t g = 0; g < group; g++)
        for (ptrdiff_t back = 0; back < WIDTH * size; back += LINE)
            *lines++ = start + g * inner * size - back;
    return lines;
}

#undef ZIP_LOW
#undef ZIP_HIGH
#undef ZIP
#undef MOVE
