/* Max and average pooling, with the plain kernels. */
#include <string.h>

#include "kernels/kernels.h"

enum { POOLING_WORK = 16 }; /* one input takes about as long as this many multiply-adds */

typedef struct {
    sb_reach rows, columns;
} window;

static window window_of(const sb_tile *tile, int64_t output_pixel) {
    int64_t width = tile->op.columns.outputs;
    return (window){sb_window_reach(&tile->op.rows, output_pixel / width),
                    sb_window_reach(&tile->op.columns, output_pixel % width)};
}

/* The input pixel under the window's tap (h, w), counting only taps that meet an input. */
static int64_t pixel_under(const sb_tile *tile, const window *win, int64_t h, int64_t w) {
    return (win->rows.first + h * tile->op.rows.dilation) * tile->op.columns.inputs + win->columns.first +
           w * tile->op.columns.dilation;
}

/* The index in `x` of the window's first largest input, or -1 if it has none. */
static int64_t first_largest(const sb_tile *tile, const window *win, const sb_word *x, int64_t channel) {
    int64_t best = -1;
    for (int64_t h = 0; h < win->rows.count; h++)
        for (int64_t w = 0; w < win->columns.count; w++) {
            int64_t i = pixel_under(tile, win, h, w) * tile->result_channels + channel;
            if (best < 0 || (tile->formats->is_float ? x[i].real > x[best].real : x[i].fixed > x[best].fixed))
                best = i;
        }
    return best;
}

void sb_plain_max_pool(const sb_tile *tile, const sb_word *x, sb_word *values) {
    for (int64_t pixel = 0; pixel < tile->output_pixels; pixel++) {
        window win = window_of(tile, pixel);
        for (int64_t channel = 0; channel < tile->result_channels; channel++) {
            int64_t best = first_largest(tile, &win, x, channel);
            *values++ = best < 0 ? (sb_word){0} : x[best];
        }
    }
}

static void add_word(const sb_tile *tile, void *sums, int64_t index, sb_word term) {
    if (tile->formats->is_float)
        ((float *)sums)[index] += term.real;
    else
        ((int64_t *)sums)[index] += term.fixed;
}

static void *zeroed_sums(const sb_tile *tile, sb_worker *worker, int64_t count) {
    void *sums = sb_scratch(worker, SB_SUMS, count, tile->formats->wide_bytes);
    return sums ? memset(sums, 0, (size_t)(count * tile->formats->wide_bytes)) : NULL;
}

/* The index, in an array shaped like the input, of the first value of kept row `row`. */
static int64_t kept_row_start(const sb_tile *tile, int64_t row) {
    const sb_op *op = &tile->op;
    return ((op->rows.kept_first + row) * op->columns.inputs + op->columns.kept_first) *
           tile->result_channels;
}

static void crop(const sb_tile *tile, const void *whole, void *kept, int64_t element_bytes) {
    int64_t length = tile->op.columns.kept * tile->result_channels;
    for (int64_t row = 0; length && row < tile->op.rows.kept; row++)
        memcpy(sb_at(kept, row * length, element_bytes),
               sb_at(whole, kept_row_start(tile, row), element_bytes), (size_t)(length * element_bytes));
}

static void keep_sums(const sb_tile *tile, const void *sums, sb_word *values) {
    if (tile->formats->is_float) {
        crop(tile, sums, values, sizeof(float));
        return;
    }
    int64_t length = tile->op.columns.kept * tile->result_channels;
    for (int64_t row = 0; length && row < tile->op.rows.kept; row++)
        tile->kernels->narrow((const int64_t *)sums + kept_row_start(tile, row), 0, values + row * length,
                              length);
}

void sb_plain_max_unpool(const sb_tile *tile, sb_worker *worker, const sb_word *x, const sb_word *dy,
                         sb_word *values) {
    void *sums = zeroed_sums(tile, worker, tile->input_pixels * tile->result_channels);
    if (!sums) return;
    for (int64_t pixel = 0; pixel < tile->output_pixels; pixel++) {
        window win = window_of(tile, pixel);
        for (int64_t channel = 0; channel < tile->result_channels; channel++, dy++) {
            int64_t best = first_largest(tile, &win, x, channel);
            if (best >= 0) add_word(tile, sums, best, *dy);
        }
    }
    keep_sums(tile, sums, values);
}

static int64_t divisor(const sb_tile *tile, const window *win) {
    return tile->op.counts_padding ? tile->kernel_area : sb_max(win->rows.count * win->columns.count, 1);
}

static void average_pool(const sb_tile *tile, sb_worker *worker, const sb_word *x, sb_word *values) {
    int64_t channels = tile->result_channels;
    for (int64_t pixel = 0; pixel < tile->output_pixels; pixel++, values += channels) {
        window win = window_of(tile, pixel);
        void *sums = zeroed_sums(tile, worker, channels);
        if (!sums) return;
        for (int64_t h = 0; h < win.rows.count; h++)
            for (int64_t w = 0; w < win.columns.count; w++) {
                const sb_word *inputs = x + pixel_under(tile, &win, h, w) * channels;
                for (int64_t c = 0; c < channels; c++) add_word(tile, sums, c, inputs[c]);
            }
        for (int64_t c = 0, n = divisor(tile, &win); c < channels; c++) {
            if (tile->formats->is_float)
                values[c].real = ((float *)sums)[c] / (float)n;
            else
                values[c].fixed = (int32_t)sb_divide(((int64_t *)sums)[c], n);
        }
    }
}

/* Overwrites `dy` with each window's share. */
static void average_unpool(const sb_tile *tile, sb_worker *worker, sb_word *dy, sb_word *values) {
    int64_t channels = tile->result_channels;
    void *sums = zeroed_sums(tile, worker, tile->input_pixels * channels);
    if (!sums) return;
    for (int64_t pixel = 0; pixel < tile->output_pixels; pixel++, dy += channels) {
        window win = window_of(tile, pixel);
        for (int64_t c = 0, n = divisor(tile, &win); c < channels; c++) {
            if (tile->formats->is_float)
                dy[c].real /= (float)n;
            else
                dy[c].fixed = (int32_t)sb_divide(dy[c].fixed, n);
        }
        for (int64_t h = 0; h < win.rows.count; h++)
            for (int64_t w = 0; w < win.columns.count; w++) {
                int64_t first = pixel_under(tile, &win, h, w) * channels;
                for (int64_t c = 0; c < channels; c++) add_word(tile, sums, first + c, dy[c]);
            }
    }
    keep_sums(tile, sums, values);
}

static void pool_lane(const sb_tile *tile, sb_worker *worker, int64_t lane, void *context) {
    (void)context;
    const sb_op *op = &tile->op;
    const sb_formats *f = tile->formats;
    int64_t channels = tile->result_channels, results = tile->result_pixels * channels;
    const void *inputs = sb_lane_data(tile, &op->x, lane), *errors = sb_lane_data(tile, &op->dy, lane);
    const void *mask = sb_lane_data(tile, &op->mask, lane);
    const sb_word *x = inputs ? sb_widen_input(tile, worker, inputs, tile->input_pixels * channels) : NULL;
    sb_word *dy = errors ? sb_scratch(worker, SB_DY_WORDS, tile->output_pixels * channels, sizeof *dy) : NULL;
    sb_word *values = sb_scratch(worker, SB_RESULT_WORDS, results, sizeof *values);
    void *kept_x = sb_scratch(worker, SB_ORDERED_WORDS, results, f->element_bytes);
    if (worker->out_of_memory) return;
    if (errors) tile->kernels->widen(f, errors, dy, tile->output_pixels * channels);

    if (op->opcode == SB_MAX_POOL_FW) {
        tile->kernels->max_pool(tile, x, values);
    } else if (op->opcode == SB_AVG_POOL_FW) {
        average_pool(tile, worker, x, values);
    } else if (op->opcode == SB_AVG_POOL_BW) {
        average_unpool(tile, worker, dy, values);
    } else {
        tile->kernels->max_unpool(tile, worker, x, dy, values);
        crop(tile, inputs, kept_x, f->element_bytes);
        mask = kept_x;
    }
    sb_finish_lane(tile, worker, lane, values, mask);
}

void sb_run_pooling(const sb_tile *tile) {
    double work =
        (double)tile->op.lanes * (double)(tile->input_pixels * tile->result_channels) * POOLING_WORK;
    sb_run_jobs(tile, sb_useful_threads(tile, work), pool_lane, NULL, tile->op.lanes);
}
