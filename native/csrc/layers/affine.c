/* A frozen scale and shift for each channel. components/layers/affine.py packs the constants. */
#include "datapath/named.h"

enum { OFFSET_FRACTION = 8, LEAST_FRACTION = -14, MOST_FRACTION = 62 };

typedef union {
    struct {
        int16_t multiplier, fraction;
        int32_t offset;
    } fixed;
    struct {
        float scale, shift;
    } real;
} constants;

_Static_assert(sizeof(constants) == SB_CONSTANT_BYTES, "the layout in memory");

/* Memory may hold anything. */
static int fraction_of(const constants *k) {
    return (int)sb_min(sb_max(k->fixed.fraction, LEAST_FRACTION), MOST_FRACTION);
}

static sb_word scaled_and_shifted(const sb_formats *f, const constants *k, sb_word x) {
    if (f->is_float) return (sb_word){.real = x.real * k->real.scale + k->real.shift};
    int64_t product = sb_round((int64_t)x.fixed * k->fixed.multiplier, fraction_of(k) - OFFSET_FRACTION);
    return sb_rounded_word(product + k->fixed.offset, OFFSET_FRACTION);
}

static sb_word scaled(const sb_formats *f, const constants *k, sb_word dy) {
    if (f->is_float) return (sb_word){.real = dy.real * k->real.scale};
    return sb_rounded_word((int64_t)dy.fixed * k->fixed.multiplier, fraction_of(k));
}

static void forward(const sb_lane *lane) {
    const constants *k = lane->constants;
    for (int64_t pixel = 0, i = 0; pixel < lane->pixels; pixel++)
        for (int64_t c = 0; c < lane->channels; c++, i++)
            lane->values[i] = scaled_and_shifted(lane->formats, &k[c], lane->x[i]);
}

static void backward(const sb_lane *lane) {
    const constants *k = lane->constants;
    for (int64_t pixel = 0, i = 0; pixel < lane->pixels; pixel++)
        for (int64_t c = 0; c < lane->channels; c++, i++)
            lane->values[i] = scaled(lane->formats, &k[c], lane->dy[i]);
}

SB_OPERATION(affine_fw, .run = forward, .x = SB_VALUES, .second = SB_CONSTANTS, .result = SB_VALUES)
SB_OPERATION(affine_bw, .run = backward, .is_backward = true, .dy = SB_VALUES, .second = SB_CONSTANTS,
             .result = SB_VALUES)
