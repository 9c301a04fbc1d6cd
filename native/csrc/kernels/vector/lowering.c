/* The three convolutions as matrix products. Weights stay in storage order, as the GRNGs deliver them. */
#include "kernels/plain/plain.h"
#include "kernels/vector/lowering.h"

/* 0 only if both operands hold -32768, where a single pair of products overflows. */
static int64_t safe_depth(const sb_tile *tile, int64_t a_bound, int64_t b_bound) {
    return tile->formats->is_float ? INT32_MAX : INT32_MAX / sb_max(2 * a_bound * b_bound, 1);
}

static int64_t terms_per_step(const sb_tile *tile) { return tile->formats->is_float ? 1 : 2; }

/* The tables of a product. They depend on the op alone, so a worker fills them once. */
typedef struct {
    sb_step *steps;
    sb_columns *vectors;
    bool are_new;
} tables;

static bool reserve_tables(sb_worker *worker, int64_t depth, int64_t vectors, tables *t) {
    t->steps = sb_scratch(worker, SB_STEPS, depth, sizeof *t->steps);
    t->vectors = sb_scratch(worker, SB_COLUMNS, vectors, sizeof *t->vectors);
    t->are_new = !worker->has_tables;
    worker->has_tables = true;
    return !worker->out_of_memory;
}

/* Splits `count` columns, from `first`, into vectors that lie `spacing` apart in b, from `b_words`. */
static sb_columns *plan_columns(const sb_tile *tile, sb_columns *vectors, int64_t first, int64_t count,
                                int64_t b_words, int64_t spacing) {
    int64_t words = tile->kernels->lowering->vector_words;
    for (int64_t i = 0; i < count; i += words, b_words += spacing)
        *vectors++ = (sb_columns){(int32_t)b_words, (int32_t)(first + i), (int32_t)sb_min(count - i, words)};
    return vectors;
}

/* ---- FW: rows of weights × patches of x ---- */

void sb_lowered_forward(const sb_tile *tile, sb_worker *worker, const sb_block *block) {
    const struct sb_lowering_kernels *vector = tile->kernels->lowering;
    int64_t safe = safe_depth(tile, block->weight_bound, block->x_bound);
    sb_padding padding = sb_input_padding(tile);
    if (!safe || !sb_can_lower(tile, &padding)) return sb_plain_forward(tile, worker, block);
    if (tile->is_dense) return vector->dense_forward(tile, worker, block, safe);

    int64_t words = vector->vector_words, vectors = sb_ceil_div(tile->output_pixels, words);
    int64_t depth = sb_ceil_div(tile->op.inputs * tile->kernel_area, terms_per_step(tile));
    const sb_word *patches = sb_patch_matrix(tile, worker, &padding, block->x, depth);
    tables t;
    if (!reserve_tables(worker, depth, vectors, &t)) return;
    if (t.are_new) {
        for (int32_t k = 0; k < depth; k++) t.steps[k] = (sb_step){k * (int)sizeof(sb_word), k * (int)words};
        plan_columns(tile, t.vectors, 0, tile->output_pixels, 0, depth * words);
    }
    vector->multiply(&(sb_product){.is_float = tile->formats->is_float,
                                   .is_fresh = block->is_fresh,
                                   .rows = block->rows,
                                   .vector_count = vectors,
                                   .depth = depth,
                                   .safe_depth = safe,
                                   .a = block->weights,
                                   .a_row_bytes = tile->row_length * tile->formats->weight_bytes,
                                   .b = patches,
                                   .vectors = t.vectors,
                                   .steps = t.steps,
                                   .sums = block->sums,
                                   .sums_pitch = tile->output_pixels});
}

/* ---- BW: columns of weights × patches of dy ---- */

static int64_t paired_pitch(const sb_tile *tile) {
    return tile->formats->is_float ? tile->row_length : sb_round_up(tile->row_length, SB_MAX_VECTOR_WORDS);
}

/* The block's weights with two rows in each row of words, paired_pitch apart. */
static const sb_word *pair_rows(const sb_tile *tile, sb_worker *worker, const sb_block *block) {
    if (tile->formats->is_float) return block->weights;
    int64_t length = tile->row_length, pitch = paired_pitch(tile);
    sb_word *pairs = sb_scratch(worker, SB_PAIRS, sb_ceil_div(block->rows, 2) * pitch, sizeof *pairs);
    for (int64_t m = 0; pairs && m < block->rows; m += 2) {
        const int16_t *row = (const int16_t *)block->weights + m * length;
        tile->kernels->lowering->pair_weights(row, m + 1 < block->rows ? row + length : NULL,
                                              pairs + m / 2 * pitch, length);
    }
    return pairs;
}

/* An FC layer has no pixels to put side by side: one row of errors × the rows of weights. */
static void dense_backward(const sb_tile *tile, sb_worker *worker, const sb_block *block, int64_t safe) {
    const struct sb_lowering_kernels *vector = tile->kernels->lowering;
    int64_t vectors = sb_ceil_div(tile->op.inputs, vector->vector_words);
    int64_t most = sb_ceil_div(tile->op.outputs, terms_per_step(tile));
    int64_t depth = sb_ceil_div(block->rows, terms_per_step(tile));
    const sb_word *weights = pair_rows(tile, worker, block), *dy = block->dy + block->first_row;
    int16_t *pairs = sb_scratch(worker, SB_ERROR_PAIRS, block->rows + 1, sizeof *pairs);
    tables t;
    if (!reserve_tables(worker, most, vectors, &t)) return;
    if (t.are_new) {
        for (int32_t k = 0; k < most; k++)
            t.steps[most - 1 - k] = (sb_step){k * (int)sizeof(sb_word), (int32_t)(k * paired_pitch(tile))};
        plan_columns(tile, t.vectors, 0, tile->op.inputs, 0, vector->vector_words);
    }
    for (int64_t m = 0; !tile->formats->is_float && m < block->rows; m++) pairs[m] = (int16_t)dy[m].fixed;
    vector->multiply(&(sb_product){.is_float = tile->formats->is_float,
                                   .is_fresh = block->is_fresh,
                                   .rows = 1,
                                   .vector_count = vectors,
                                   .depth = depth,
                                   .safe_depth = safe,
                                   .a = tile->formats->is_float ? (const char *)dy : (const char *)pairs,
                                   .b = weights,
                                   .vectors = t.vectors,
                                   .steps = t.steps + most - depth,
                                   .sums = block->sums});
}

void sb_lowered_backward(const sb_tile *tile, sb_worker *worker, const sb_block *block) {
    const struct sb_lowering_kernels *vector = tile->kernels->lowering;
    int64_t safe = safe_depth(tile, block->weight_bound, block->dy_bound);
    sb_padding padding = sb_error_padding(tile);
    if (!safe || !sb_can_lower(tile, &padding)) return sb_plain_backward(tile, worker, block);
    if (tile->is_dense) return dense_backward(tile, worker, block, safe);

    int64_t words = vector->vector_words, vectors = sb_ceil_div(tile->input_pixels, words);
    int64_t area = tile->kernel_area, terms = terms_per_step(tile);
    int64_t most = sb_ceil_div(tile->op.outputs, terms) * area,
            depth = sb_ceil_div(block->rows, terms) * area;
    const sb_word *patches = sb_patch_matrix(tile, worker, &padding, block->dy, most);
    const sb_word *weights = pair_rows(tile, worker, block);
    tables t;
    if (!reserve_tables(worker, most, vectors, &t)) return;
    if (t.are_new) {
        /* The steps descend, so a block of fewer rows takes the end of the table. */
        for (int64_t row = 0, k = 0; k < most; row++)
            for (int64_t tap = 0; tap < area; tap++, k++)
                t.steps[most - 1 - k] = (sb_step){
                    (int32_t)(row * paired_pitch(tile) + tap) * (int)sizeof(sb_word), (int32_t)(k * words)};
        plan_columns(tile, t.vectors, 0, tile->input_pixels, 0, most * words);
    }
    vector->multiply(&(sb_product){.is_float = tile->formats->is_float,
                                   .is_fresh = block->is_fresh,
                                   .rows = tile->op.inputs,
                                   .vector_count = vectors,
                                   .depth = depth,
                                   .safe_depth = safe,
                                   .a = (const char *)weights,
                                   .a_row_bytes = area * (int64_t)sizeof(sb_word),
                                   .b = patches + block->first_row / terms * area * words,
                                   .vectors = t.vectors,
                                   .steps = t.steps + most - depth,
                                   .sums = block->sums,
                                   .sums_pitch = tile->input_pixels});
}

/* ---- GC: columns of dy × x itself ----
 * The sums are [tap][input], and neighbouring taps lie side by side in x too. So it needs no patch matrix. */

static int64_t taps_per_run(const sb_tile *tile) {
    return tile->op.columns.dilation == 1 ? tile->op.columns.kernel : 1;
}

/* The output pixels that one step takes. A side of odd
 * length leaves half of its last step empty, so the pairs run along an even side if there is one. */
typedef struct {
    int64_t rows, columns;
} pair_shape;

static pair_shape shape_pairs(const sb_tile *tile) {
    if (tile->formats->is_float) return (pair_shape){1, 1};
    bool downward = tile->op.columns.outputs % 2 == 1 && tile->op.rows.outputs % 2 == 0;
    return downward ? (pair_shape){2, 1} : (pair_shape){1, 2};
}

static int64_t padded_pixel(const sb_padding *p, int64_t row, int64_t column) {
    return row * p->rows.stride * p->columns.extent + column * p->columns.stride;
}

static void plan_correlation(const sb_tile *tile, const sb_padding *p, const tables *t) {
    sb_step *step = t->steps;
    pair_shape pair = shape_pairs(tile);
    for (int64_t row = 0; row < p->rows.positions; row += pair.rows)
        for (int64_t column = 0; column < p->columns.positions; column += pair.columns) {
            int64_t error = (row * p->columns.positions + column) * tile->output_channels;
            *step++ = (sb_step){(int32_t)error * (int)sizeof(sb_word),
                                (int32_t)(padded_pixel(p, row, column) * p->channels)};
        }
    sb_columns *vectors = t->vectors;
    for (int64_t h = 0; h < p->rows.taps; h++)
        for (int64_t w = 0; w < p->columns.taps; w += taps_per_run(tile)) {
            int64_t pixel = h * p->rows.tap_spacing * p->columns.extent + w * p->columns.tap_spacing;
            vectors = plan_columns(tile, vectors, (h * p->columns.taps + w) * p->channels,
                                   taps_per_run(tile) * p->channels, pixel * p->channels,
                                   tile->kernels->lowering->vector_words);
        }
}

/* Each input paired with the one that the step's second pixel meets. */
static const sb_word *pair_inputs(const sb_tile *tile, sb_worker *worker, const sb_padding *p,
                                  const sb_word *x) {
    if (tile->formats->is_float) return sb_pad(worker, p, x);
    int64_t count = p->rows.extent * p->columns.extent * p->channels;
    pair_shape pair = shape_pairs(tile);
    int64_t distance = sb_min(padded_pixel(p, pair.rows - 1, pair.columns - 1) * p->channels, count);
    sb_word *pairs = sb_scratch(worker, SB_PAIRS, count, sizeof *pairs);
    if (!pairs || worker->lowered == x) return pairs;
    const sb_word *padded = sb_pad(worker, p, x);
    if (!padded) return NULL;
    tile->kernels->lowering->pair_words(padded, padded + distance, pairs, count - distance);
    tile->kernels->lowering->pair_words(padded + count - distance, NULL, pairs + count - distance, distance);
    worker->lowered = x;
    return pairs;
}

/* Each error of the group paired with that of the step's second pixel, or with 0 if there is none. */
static const sb_word *pair_errors(const sb_tile *tile, sb_worker *worker, const sb_word *dy) {
    if (tile->formats->is_float) return dy;
    int64_t pitch = tile->output_channels, width = tile->op.columns.outputs;
    sb_word *pairs = sb_scratch(worker, SB_ERROR_PAIRS, tile->output_pixels * pitch, sizeof *pairs);
    if (!pairs || worker->has_error_pairs) return pairs;
    pair_shape pair = shape_pairs(tile);
    int64_t distance = (pair.rows == 2 ? width : 1) * pitch, paired = pair.rows == 2 ? width : width - 1;
    for (int64_t first = 0; first < tile->output_pixels * pitch; first += pair.rows * width * pitch) {
        int64_t last = first + (width - 1) * pitch;
        if (paired)
            tile->kernels->lowering->pair_words(dy + first, dy + first + distance, pairs + first,
                                                (paired - 1) * pitch + tile->op.outputs);
        if (width % pair.columns)
            tile->kernels->lowering->pair_words(dy + last, NULL, pairs + last, tile->op.outputs);
    }
    worker->has_error_pairs = true;
    return pairs;
}

void sb_lowered_correlate(const sb_tile *tile, sb_worker *worker, const sb_block *block) {
    const struct sb_lowering_kernels *vector = tile->kernels->lowering;
    int64_t safe = safe_depth(tile, block->dy_bound, block->x_bound);
    sb_padding padding = sb_input_padding(tile);
    if (!safe || !sb_can_lower(tile, &padding)) return sb_plain_correlate(tile, worker, block);

    pair_shape pair = shape_pairs(tile);
    int64_t depth = tile->op.rows.outputs / pair.rows * sb_ceil_div(tile->op.columns.outputs, pair.columns);
    int64_t runs = tile->kernel_area / taps_per_run(tile);
    int64_t vectors = runs * sb_ceil_div(taps_per_run(tile) * tile->op.inputs, vector->vector_words);
    const sb_word *errors = pair_errors(tile, worker, block->dy);
    const sb_word *inputs = pair_inputs(tile, worker, &padding, block->x);
    tables t;
    if (!reserve_tables(worker, depth, vectors, &t)) return;
    if (t.are_new) plan_correlation(tile, &padding, &t);
    vector->multiply(&(sb_product){.is_float = tile->formats->is_float,
                                   .is_fresh = block->is_fresh,
                                   .rows = block->rows,
                                   .vector_count = vectors,
                                   .depth = depth,
                                   .safe_depth = safe,
                                   .a = (const char *)(errors + block->first_row),
                                   .a_row_bytes = sizeof(sb_word),
                                   .b = inputs,
                                   .vectors = t.vectors,
                                   .steps = t.steps,
                                   .sums = block->sums,
                                   .sums_pitch = tile->row_length});
}
