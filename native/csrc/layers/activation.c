/* BW of an activation that is not monotonic: the slope of `own_curve` at the pre-activation x. */
#include "datapath/named.h"

static void backward(const sb_lane *lane) {
    const void *x = sb_lane_data(lane->tile, &lane->tile->op.x, lane->number);
    sb_apply_slopes(lane->tile->own_slopes, lane->dy, x, lane->values, lane->pixels * lane->channels);
}

SB_OPERATION(activation_bw, .run = backward, .is_backward = true, .x = SB_VALUES, .dy = SB_VALUES,
             .result = SB_VALUES, .x_is_mask = true, .has_own_curve = true)
