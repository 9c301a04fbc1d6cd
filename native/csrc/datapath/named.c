#include "datapath/named.h"

#include <string.h>

#include "kernels/kernels.h"

static sb_operation *offered;

void sb_offer_operation(sb_operation *operation) {
    operation->next = offered;
    offered = operation;
}

const sb_operation *sb_find_operation(const sb_op *op) {
    const sb_operation *found = offered;
    while (found && strncmp(found->name, op->function, sizeof op->function)) found = found->next;
    return found;
}

static void *partial_sum(const sb_lane *lane, int64_t channel) {
    const sb_tile *tile = lane->tile;
    return sb_at(sb_lane_data(tile, &tile->op.partial_sums, lane->number), channel,
                 lane->formats->wide_bytes);
}

sb_sum sb_resume_sum(const sb_lane *lane, int64_t channel) {
    sb_sum sum = {0};
    if (!lane->tile->op.first) memcpy(&sum, partial_sum(lane, channel), (size_t)lane->formats->wide_bytes);
    return sum;
}

void sb_suspend_sum(const sb_lane *lane, int64_t channel, sb_sum sum) {
    if (!lane->tile->op.last) memcpy(partial_sum(lane, channel), &sum, (size_t)lane->formats->wide_bytes);
}

static const sb_word *widened(const sb_tile *tile, sb_worker *worker, sb_scratch_name name,
                              const void *elements, sb_extent extent) {
    if (extent == SB_NONE || extent == SB_CONSTANTS) return NULL;
    sb_word *words = sb_scratch(worker, name, sb_words_of(tile, extent), sizeof *words);
    if (words) tile->kernels->widen(tile->formats, elements, words, sb_words_of(tile, extent));
    return words;
}

static void run_lane(const sb_tile *tile, sb_worker *worker, int64_t number, void *context) {
    (void)context;
    const sb_op *op = &tile->op;
    const sb_operation *operation = tile->operation;
    const void *x = sb_lane_data(tile, &op->x, number), *second = sb_lane_data(tile, &op->second, number);
    sb_lane lane = {
        .tile = tile,
        .formats = tile->formats,
        .number = number,
        .pixels = tile->output_pixels,
        .channels = tile->output_channels,
        .x = widened(tile, worker, SB_X_WORDS, x, operation->x),
        .dy = widened(tile, worker, SB_DY_WORDS, sb_lane_data(tile, &op->dy, number), operation->dy),
        .second = widened(tile, worker, SB_ORDERED_WORDS, second, operation->second),
        .constants = second,
        .values = sb_scratch(worker, SB_RESULT_WORDS, sb_words_of(tile, operation->result), sizeof(sb_word)),
    };
    if (worker->out_of_memory) return;
    operation->run(&lane);
    const void *mask = operation->x_is_mask ? x : sb_lane_data(tile, &op->mask, number);
    if (op->result.present) sb_finish_lane(tile, worker, number, lane.values, mask);
}

void sb_run_named(const sb_tile *tile) { sb_run_jobs(tile, 1, run_lane, NULL, tile->op.lanes); }
