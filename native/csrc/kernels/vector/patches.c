/* Lays out feature tiles for the vector kernels: padded, and as a matrix of patches (im2col). */
#include <string.h>

#include "kernels/vector/lowering.h"

#define MAX_LOWERED_WORDS 134217728.0 /* 2^27 */

static sb_axis input_axis(const sb_span *s) {
    return (sb_axis){.values = s->inputs,
                     .spacing = 1,
                     .shift = -s->origin,
                     .extent = sb_max(s->outputs - 1, 0) * s->stride + (s->kernel - 1) * s->dilation + 1,
                     .positions = s->outputs,
                     .stride = s->stride,
                     .first_tap = 0,
                     .tap_spacing = s->dilation,
                     .taps = s->kernel};
}

/* BW is a convolution with the kernel rotated, over errors that are spread a stride apart. */
static sb_axis error_axis(const sb_span *s) {
    int64_t reach = (s->kernel - 1) * s->dilation;
    return (sb_axis){.values = s->outputs,
                     .spacing = s->stride,
                     .shift = s->origin + reach,
                     .extent = s->inputs + reach,
                     .positions = s->inputs,
                     .stride = 1,
                     .first_tap = reach,
                     .tap_spacing = -s->dilation,
                     .taps = s->kernel};
}

sb_padding sb_input_padding(const sb_tile *tile) {
    return (sb_padding){input_axis(&tile->op.rows), input_axis(&tile->op.columns), tile->op.inputs,
                        tile->input_channels};
}

sb_padding sb_error_padding(const sb_tile *tile) {
    return (sb_padding){error_axis(&tile->op.rows), error_axis(&tile->op.columns), tile->op.outputs,
                        tile->output_channels};
}

bool sb_can_lower(const sb_tile *tile, const sb_padding *p) {
    double positions = (double)p->rows.positions * (double)p->columns.positions;
    double padded = (double)p->rows.extent * (double)(p->columns.extent + p->columns.stride);
    double patches = (positions + SB_MAX_VECTOR_WORDS) * (double)tile->kernel_area;
    double weights = (double)tile->op.outputs * (double)tile->row_length;
    double errors = (double)(tile->output_pixels * tile->output_channels);
    return positions > 0 &&
           (padded + patches) * (double)(p->channels + 1) + weights + errors < MAX_LOWERED_WORDS;
}

static bool is_unpadded(const sb_axis *axis) {
    return axis->spacing == 1 && axis->shift == 0 && axis->extent == axis->values;
}

/* The values [*first, *end) lie inside the extent. */
static void find_inside(const sb_axis *axis, int64_t *first, int64_t *end) {
    *first = sb_ceil_div(sb_max(-axis->shift, 0), axis->spacing);
    *end = sb_min(sb_ceil_div(sb_max(axis->extent - axis->shift, 0), axis->spacing), axis->values);
}

const sb_word *sb_pad(sb_worker *worker, const sb_padding *p, const sb_word *features) {
    bool is_whole = p->channels == p->pixel_pitch;
    if (is_whole && is_unpadded(&p->rows) && is_unpadded(&p->columns)) return features;
    int64_t count = p->rows.extent * p->columns.extent * p->channels;
    sb_word *padded = sb_scratch(worker, SB_PADDED, count, sizeof *padded);
    if (!padded) return NULL;
    memset(padded, 0, (size_t)count * sizeof *padded);

    int64_t first_row, end_row, first_column, end_column;
    find_inside(&p->rows, &first_row, &end_row);
    find_inside(&p->columns, &first_column, &end_column);
    int64_t together = is_whole && p->columns.spacing == 1 ? end_column - first_column : 1;
    for (int64_t row = first_row; row < end_row; row++)
        for (int64_t column = first_column; column < end_column; column += together) {
            int64_t place = (row * p->rows.spacing + p->rows.shift) * p->columns.extent +
                            column * p->columns.spacing + p->columns.shift;
            memcpy(padded + place * p->channels,
                   features + (row * p->columns.values + column) * p->pixel_pitch,
                   (size_t)(together * p->channels) * sizeof *padded);
        }
    return padded;
}

/* Covers the positions, in raster order, with as few windows as hold them. Returns how many. */
static int64_t plan_windows(const struct sb_lowering_kernels *vector, const sb_padding *p,
                            sb_window *windows) {
    int64_t count = 0;
    int32_t word = 0, vectors = 0;
    sb_window *window = NULL;
    for (int64_t row = 0; row < p->rows.positions; row++)
        for (int64_t column = 0; column < p->columns.positions; column++) {
            int32_t place = (int32_t)(row * p->rows.stride * p->columns.extent + column * p->columns.stride);
            vectors += word == 0;
            if (word == 0 || place - window->start >= vector->window_words) {
                window = &windows[count++];
                *window = (sb_window){.start = place, .vector = vectors - 1, .is_first = word == 0};
                memset(window->picks, -1, sizeof window->picks);
            }
            window->picks[word] = place - window->start;
            if (++word == vector->vector_words) word = 0;
        }
    return count;
}

/* Where each term starts in the planes. A term that only fills up a pair comes from a last plane of zeros. */
static void plan_sources(const sb_tile *tile, const sb_padding *p, int64_t depth, int32_t *sources) {
    int64_t plane = p->rows.extent * p->columns.extent, area = tile->kernel_area;
    bool pairs = !tile->formats->is_float, pairs_channels = pairs && tile->op.opcode == SB_CONV_BW;
    int64_t channels = pairs_channels ? sb_round_up(p->channels, 2) : p->channels;
    if (pairs) sources[2 * depth - 1] = (int32_t)(p->channels * plane);
    for (int64_t h = 0, tap = 0; h < p->rows.taps; h++)
        for (int64_t w = 0; w < p->columns.taps; w++, tap++) {
            int64_t start = (p->rows.first_tap + h * p->rows.tap_spacing) * p->columns.extent +
                            p->columns.first_tap + w * p->columns.tap_spacing;
            for (int64_t c = 0; c < channels; c++)
                sources[pairs_channels ? ((c >> 1) * area + tap) * 2 + (c & 1) : c * area + tap] =
                    (int32_t)(c * plane + start);
        }
}

const sb_word *sb_patch_matrix(const sb_tile *tile, sb_worker *worker, const sb_padding *p,
                               const sb_word *features, int64_t depth) {
    const struct sb_lowering_kernels *vector = tile->kernels->lowering;
    int64_t positions = p->rows.positions * p->columns.positions, plane = p->rows.extent * p->columns.extent;
    sb_word *matrix = sb_scratch(worker, SB_PATCH_MATRIX,
                                 sb_round_up(positions, vector->vector_words) * depth, sizeof *matrix);
    if (!matrix || worker->lowered == features) return matrix;

    sb_window *windows = sb_scratch(worker, SB_WINDOWS, positions, sizeof *windows);
    int32_t *sources = sb_scratch(worker, SB_SOURCES, 2 * depth, sizeof *sources);
    sb_word *planes = sb_scratch(worker, SB_PLANES, (p->channels + 1) * plane, sizeof *planes);
    const sb_word *padded = sb_pad(worker, p, features);
    if (worker->out_of_memory) return NULL;
    if (!worker->window_count) {
        worker->window_count = plan_windows(vector, p, windows);
        plan_sources(tile, p, depth, sources);
    }
    tile->kernels->transpose(padded, plane, p->channels, planes);
    if (!tile->formats->is_float) {
        vector->pack(planes, (int16_t *)planes, p->channels * plane);
        memset((int16_t *)planes + p->channels * plane, 0, (size_t)plane * sizeof(int16_t));
    }
    for (const sb_window *window = windows; window < windows + worker->window_count; window++)
        vector->gather(window, planes, sources, !tile->formats->is_float,
                       matrix + window->vector * depth * vector->vector_words, depth);
    worker->lowered = features;
    return matrix;
}
