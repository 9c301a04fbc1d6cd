/* The reference for the three convolutions. The loops run in the order that float32 sums must keep. */
#include <string.h>

#include "kernels/plain/plain.h"

/* sums[index] += weights[first + k] · terms[k], for `count` values of k, ascending or descending. */
SB_INLINE void add_dot_product(bool is_float, void *sums, int64_t index, const void *weights, int64_t first,
                               const sb_word *terms, int64_t count, bool ascending) {
    if (is_float) {
        float sum = ((float *)sums)[index];
        for (int64_t i = 0; i < count; i++) {
            int64_t k = ascending ? i : count - 1 - i;
            sum += ((const float *)weights)[first + k] * terms[k].real;
        }
        ((float *)sums)[index] = sum;
    } else {
        int64_t sum = 0;
        for (int64_t k = 0; k < count; k++)
            sum += ((const int16_t *)weights)[first + k] * (int16_t)terms[k].fixed;
        ((int64_t *)sums)[index] = sb_wrapping_add(((int64_t *)sums)[index], sum);
    }
}

/* sums[k] += factor · terms[k] */
SB_INLINE void add_scaled(bool is_float, void *restrict sums, sb_word factor, const sb_word *terms,
                          int64_t count) {
    if (is_float)
        for (int64_t k = 0; k < count; k++) ((float *)sums)[k] += factor.real * terms[k].real;
    else
        for (int64_t k = 0; k < count; k++)
            ((int64_t *)sums)[k] =
                sb_wrapping_add(((int64_t *)sums)[k], (int16_t)factor.fixed * (int16_t)terms[k].fixed);
}

static void start_sums(const sb_tile *tile, const sb_block *block, int64_t count) {
    if (block->is_fresh) memset(block->sums, 0, (size_t)(count * tile->formats->wide_bytes));
}

/* The inputs that one output pixel meets, at patch[input · input_pitch + tap · tap_pitch]. */
static void read_patch(const sb_tile *tile, const sb_word *x, int64_t pixel, sb_word *patch,
                       int64_t input_pitch, int64_t tap_pitch) {
    const sb_span *rows = &tile->op.rows, *columns = &tile->op.columns;
    for (int64_t h = 0; h < rows->kernel; h++) {
        int64_t row = sb_input_at(rows, pixel / columns->outputs, h);
        for (int64_t w = 0; w < columns->kernel; w++, patch += tap_pitch) {
            int64_t column = sb_input_at(columns, pixel % columns->outputs, w);
            int64_t first = (row * columns->inputs + column) * tile->input_channels;
            for (int64_t n = 0; n < tile->op.inputs; n++)
                patch[n * input_pitch] = row < 0 || column < 0 ? (sb_word){0} : x[first + n];
        }
    }
}

void sb_plain_forward(const sb_tile *tile, sb_worker *worker, const sb_block *block) {
    bool is_float = tile->formats->is_float;
    int64_t taps = tile->op.inputs * tile->kernel_area, pixels = tile->output_pixels;
    int64_t row_length = tile->row_length;
    sb_word *patch = sb_scratch(worker, SB_PATCH, taps, sizeof *patch);
    if (!patch) return;
    start_sums(tile, block, block->rows * pixels);
    for (int64_t pixel = 0; pixel < pixels; pixel++) {
        read_patch(tile, block->x, pixel, patch, tile->kernel_area, 1);
        for (int64_t m = 0; m < block->rows; m++)
            add_dot_product(is_float, block->sums, m * pixels + pixel, block->weights, m * row_length, patch,
                            taps, true);
    }
}

/* The output whose tap `tap` meets `input`, or -1. */
static int64_t output_at(const sb_span *span, int64_t input, int64_t tap) {
    int64_t distance = input - tap * span->dilation - span->origin;
    bool meets = distance >= 0 && distance % span->stride == 0 && distance / span->stride < span->outputs;
    return meets ? distance / span->stride : -1;
}

/* The errors that reach one input pixel, as [row of the block][tap]. */
static void read_errors(const sb_tile *tile, const sb_block *block, int64_t pixel, sb_word *errors) {
    const sb_span *rows = &tile->op.rows, *columns = &tile->op.columns;
    for (int64_t h = 0; h < rows->kernel; h++) {
        int64_t row = output_at(rows, pixel / columns->inputs, h);
        for (int64_t w = 0; w < columns->kernel; w++, errors++) {
            int64_t column = output_at(columns, pixel % columns->inputs, w);
            int64_t first = (row * columns->outputs + column) * tile->output_channels + block->first_row;
            for (int64_t m = 0; m < block->rows; m++)
                errors[m * tile->kernel_area] = row < 0 || column < 0 ? (sb_word){0} : block->dy[first + m];
        }
    }
}

void sb_plain_backward(const sb_tile *tile, sb_worker *worker, const sb_block *block) {
    bool is_float = tile->formats->is_float;
    int64_t area = tile->kernel_area, pixels = tile->input_pixels;
    int64_t inputs = tile->op.inputs, row_length = tile->row_length;
    sb_word *errors = sb_scratch(worker, SB_PATCH, block->rows * area, sizeof *errors);
    if (!errors) return;
    start_sums(tile, block, inputs * pixels);
    for (int64_t pixel = 0; pixel < pixels; pixel++) {
        read_errors(tile, block, pixel, errors);
        for (int64_t n = 0; n < inputs; n++)
            for (int64_t m = block->rows - 1; m >= 0; m--)
                add_dot_product(is_float, block->sums, n * pixels + pixel, block->weights,
                                m * row_length + n * area, errors + m * area, area, false);
    }
}

void sb_plain_correlate(const sb_tile *tile, sb_worker *worker, const sb_block *block) {
    bool is_float = tile->formats->is_float;
    int64_t taps = tile->op.inputs * tile->kernel_area, row_length = tile->row_length;
    sb_word *patch = sb_scratch(worker, SB_PATCH, taps, sizeof *patch);
    if (!patch) return;
    start_sums(tile, block, block->rows * row_length);
    for (int64_t pixel = 0; pixel < tile->output_pixels; pixel++) {
        read_patch(tile, block->x, pixel, patch, 1, tile->op.inputs);
        for (int64_t m = 0; m < block->rows; m++) {
            sb_word error = block->dy[pixel * tile->output_channels + block->first_row + m];
            add_scaled(is_float, sb_at(block->sums, m * row_length, tile->formats->wide_bytes), error, patch,
                       taps);
        }
    }
}
