/* The product of two maps. The second has a word for each value, for each channel or for each pixel. */
#include "datapath/named.h"

/* FW on x, and BW on dy: every factor is an activation, so both drop the same fraction bits. */
static void multiply(const sb_lane *lane) {
    const sb_word *first = lane->x ? lane->x : lane->dy;
    sb_extent extent = lane->tile->operation->second;
    for (int64_t pixel = 0, i = 0; pixel < lane->pixels; pixel++)
        for (int64_t c = 0; c < lane->channels; c++, i++) {
            sb_word factor = lane->second[extent == SB_VALUES ? i : extent == SB_CHANNELS ? c : pixel];
            if (lane->formats->is_float)
                lane->values[i].real = first[i].real * factor.real;
            else
                lane->values[i] = sb_rounded_word((int64_t)first[i].fixed * factor.fixed,
                                                  lane->formats->activation_fraction);
        }
}

/* Adds x·dy of `count` values, `step` apart, and gives the sum so far as a word. */
static sb_word add_products(const sb_lane *lane, sb_sum *total, int64_t first, int64_t count, int64_t step) {
    for (int64_t i = first; i < first + count * step; i += step) {
        if (lane->formats->is_float)
            total->real += lane->x[i].real * lane->dy[i].real;
        else
            total->fixed = sb_wrapping_add(total->fixed, (int64_t)lane->x[i].fixed * lane->dy[i].fixed);
    }
    if (lane->formats->is_float) return (sb_word){.real = total->real};
    return sb_rounded_word(total->fixed, lane->formats->activation_fraction);
}

static void sum_over_pixels(const sb_lane *lane) {
    for (int64_t c = 0; c < lane->channels; c++) {
        sb_sum total = sb_resume_sum(lane, c);
        lane->values[c] = add_products(lane, &total, c, lane->pixels, lane->channels);
        sb_suspend_sum(lane, c, total);
    }
}

static void sum_over_channels(const sb_lane *lane) {
    for (int64_t pixel = 0; pixel < lane->pixels; pixel++)
        lane->values[pixel] = add_products(lane, &(sb_sum){0}, pixel * lane->channels, lane->channels, 1);
}

#define FORWARD .run = multiply, .x = SB_VALUES, .result = SB_VALUES
#define BACKWARD .run = multiply, .is_backward = true, .dy = SB_VALUES, .result = SB_VALUES
#define SUM .is_backward = true, .x = SB_VALUES, .dy = SB_VALUES

SB_OPERATION(multiply_values_fw, FORWARD, .second = SB_VALUES)
SB_OPERATION(multiply_values_bw, BACKWARD, .second = SB_VALUES)
SB_OPERATION(multiply_channels_fw, FORWARD, .second = SB_CHANNELS)
SB_OPERATION(multiply_channels_bw, BACKWARD, .second = SB_CHANNELS)
SB_OPERATION(multiply_channels_sum, SUM, .run = sum_over_pixels, .result = SB_CHANNELS)
SB_OPERATION(multiply_pixels_fw, FORWARD, .second = SB_PIXELS)
SB_OPERATION(multiply_pixels_bw, BACKWARD, .second = SB_PIXELS)
SB_OPERATION(multiply_pixels_sum, SUM, .run = sum_over_channels, .result = SB_PIXELS)
