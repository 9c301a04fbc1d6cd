/* How feature tiles enter and leave the kernels, and ROUTE, which does little else. */
#include "kernels/kernels.h"

const sb_word *sb_widen_input(const sb_tile *tile, sb_worker *worker, const void *elements, int64_t count) {
    sb_word *words = sb_scratch(worker, SB_X_WORDS, count, sizeof *words);
    if (words && worker->widened != elements) {
        worker->widened_bound = tile->kernels->widen(tile->formats, elements, words, count);
        worker->widened = elements;
        worker->lowered = NULL;
    }
    return words;
}

static sb_word activation_bound(const sb_formats *formats, double bound) {
    if (formats->is_float) return (sb_word){.real = (float)bound};
    return (sb_word){.fixed = sb_nearest_word(bound * (1 << formats->activation_fraction))};
}

void sb_finish_lane(const sb_tile *tile, sb_worker *worker, int64_t lane, const sb_word *values,
                    const void *mask) {
    const sb_op *op = &tile->op;
    const sb_formats *f = tile->formats;
    bool forward = tile->is_forward;
    int64_t count = tile->result_pixels * tile->result_channels;
    void *result = sb_lane_data(tile, &op->result, lane);
    /* Before the addend, which has met the slope already. */
    if (tile->table && !forward && mask) {
        sb_word *sloped = sb_scratch(worker, SB_SLOPED_WORDS, count, sizeof *sloped);
        if (!sloped) return;
        sb_apply_slopes(tile->table, values, mask, sloped, count);
        values = sloped;
    }
    sb_ending ending = {.addend = sb_lane_data(tile, &op->addend, lane),
                        .mask = forward || tile->table ? NULL : mask,
                        .clips = forward && !tile->table,
                        .low = activation_bound(f, op->low),
                        .high = activation_bound(f, op->high)};
    int64_t *saturated = forward ? &worker->saturations.activations : &worker->saturations.errors;
    *saturated += tile->kernels->finish(f, &ending, values, result, count);
    if (tile->table && forward) sb_apply_values(tile->table, result, count);
}

static void route_lane(const sb_tile *tile, sb_worker *worker, int64_t lane, void *context) {
    (void)context;
    const sb_op *op = &tile->op;
    bool forward = op->opcode == SB_ROUTE_FW;
    int64_t channels = tile->result_channels, count = tile->result_pixels * channels;
    const void *source = sb_lane_data(tile, forward ? &op->x : &op->dy, lane);
    const sb_word *values = sb_widen_input(tile, worker, source, count);
    if (!values) return;
    if (op->groups > 1) {
        sb_word *shuffled = sb_scratch(worker, SB_RESULT_WORDS, count, sizeof *shuffled);
        if (!shuffled) return;
        int64_t rows = forward ? op->groups : op->outputs, columns = forward ? op->outputs : op->groups;
        for (int64_t first = 0; first < count; first += channels)
            tile->kernels->transpose(values + first, rows, columns, shuffled + first);
        values = shuffled;
    }
    sb_finish_lane(tile, worker, lane, values, sb_lane_data(tile, &op->mask, lane));
}

void sb_run_route(const sb_tile *tile) { sb_run_jobs(tile, 1, route_lane, NULL, tile->op.lanes); }
