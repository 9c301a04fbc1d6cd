/* The mean over `inputs` pixels that come in several tiles. It has the bits of AVG_POOL with one window. */
#include "datapath/named.h"

static sb_word share(const sb_lane *lane, sb_sum total) {
    int64_t pixels = sb_max(lane->tile->op.inputs, 1);
    if (lane->formats->is_float) return (sb_word){.real = total.real / (float)pixels};
    /* The limit is for sums that come from the SRAM, which may hold anything. */
    return sb_rounded_word(sb_divide(sb_limit(total.fixed, INT64_C(1) << 48), pixels), 0);
}

static void add(const sb_lane *lane, sb_sum *total, sb_word term) {
    if (lane->formats->is_float)
        total->real += term.real;
    else
        total->fixed = sb_wrapping_add(total->fixed, term.fixed);
}

static void forward(const sb_lane *lane) {
    for (int64_t c = 0; c < lane->channels; c++) {
        sb_sum total = sb_resume_sum(lane, c);
        for (int64_t pixel = 0; pixel < lane->pixels; pixel++)
            add(lane, &total, lane->x[pixel * lane->channels + c]);
        sb_suspend_sum(lane, c, total);
        lane->values[c] = share(lane, total);
    }
}

static void backward(const sb_lane *lane) {
    for (int64_t c = 0; c < lane->channels; c++) {
        sb_sum error = {0};
        add(lane, &error, lane->dy[c]);
        sb_word each = share(lane, error);
        if (lane->formats->is_float) each.real += 0; /* as a sum from 0 does, this turns −0 into 0 */
        for (int64_t pixel = 0; pixel < lane->pixels; pixel++)
            lane->values[pixel * lane->channels + c] = each;
    }
}

SB_OPERATION(global_pool_fw, .run = forward, .x = SB_VALUES, .result = SB_CHANNELS)
SB_OPERATION(global_pool_bw, .run = backward, .is_backward = true, .dy = SB_CHANNELS, .result = SB_VALUES)
