#include "datapath/formats.h"

static bool within(int64_t value, int64_t low, int64_t high) { return low <= value && value <= high; }

static const char *check(const sb_arithmetic *a) {
    if (a->bits != 8 && a->bits != 16 && a->bits != 32) return "bits must be 8, 16 or 32";
    if (!within(a->weight_fraction, 0, 20) || !within(a->sigma_fraction, 0, 20) ||
        !within(a->activation_fraction, 0, 20) || !within(a->error_fraction, 0, 20))
        return "fraction bits must be from 0 to 20";
    if (!within(a->rate_multiplier, 0, 8191)) return "rate_multiplier must be from 0 to 8191";
    if (!within(a->rate_shift, 0, 120)) return "rate_shift must be from 0 to 120";
    if (!within(a->kl_shift, -1, 120)) return "kl_shift must be from -1 to 120";
    if (!within(a->sigma_floor_shift, 0, 120)) return "sigma_floor_shift must be from 0 to 120";
    if (!within(a->dither, 0, UINT32_MAX)) return "dither must fit 32 bits, unsigned";
    if (!within(a->dither_stride, 0, UINT32_MAX)) return "dither_stride must fit 32 bits, unsigned";
    return NULL;
}

static sb_step_rule step_rule(const sb_arithmetic *a, int64_t dropped_fraction) {
    int64_t total_shift = a->rate_shift + dropped_fraction;
    int shift = (int)sb_min(total_shift, 32);
    return (sb_step_rule){.multiplier = a->rate_multiplier,
                          .early_shift = (int)sb_min(total_shift - shift, 63),
                          .shift = shift};
}

static float two_to_minus(int64_t shift) { return ldexpf(1, (int)-shift); }

const char *sb_derive_formats(const sb_arithmetic *a, sb_formats *formats) {
    const char *problem = check(a);
    if (problem) return problem;
    bool is_float = a->bits == 32;
    int64_t sigma_sum_fraction = SB_GRADIENT_FRACTION + SB_EPSILON_FRACTION;
    *formats = (sb_formats){
        .given = *a,
        .bits = (int)a->bits,
        .is_float = is_float,
        .has_prior = a->kl_shift >= 0,
        .has_entropy = a->kl_shift >= 0 && a->entropy,
        .element_bytes = a->bits / 8,
        .weight_bytes = is_float ? 4 : 2,
        .wide_bytes = is_float ? 4 : 8,
        .weight_fraction = (int)a->weight_fraction,
        .activation_fraction = (int)a->activation_fraction,
        .error_fraction = (int)a->error_fraction,
        .limit = a->bits == 8 ? INT8_MAX : INT16_MAX,
        .epsilon_limit = a->bits == 8 ? 127 : 128,
        .sigma_floor = 1 << sb_max(a->sigma_fraction - a->sigma_floor_shift, 0),
        .sample_shift = (int)(SB_EPSILON_FRACTION + a->sigma_fraction - a->weight_fraction),
        .likelihood_shift = (int)(a->activation_fraction + a->error_fraction - SB_GRADIENT_FRACTION),
        /* The prior is 4w, hence the 2. Every weight rounds to 0 well before a shift of 30. */
        .prior_shift = (int)sb_min(a->weight_fraction + a->kl_shift - 2 - SB_GRADIENT_FRACTION, 30),
        .entropy_exponent = (int)(sigma_sum_fraction - a->kl_shift + a->sigma_fraction),
        .mu_step = step_rule(a, SB_GRADIENT_FRACTION - a->weight_fraction),
        .sigma_step = step_rule(a, sigma_sum_fraction - a->sigma_fraction),
        .dither = (uint32_t)a->dither,
        .dither_stride = (uint32_t)a->dither_stride,
        .real = {.rate = (float)a->rate_multiplier * two_to_minus(a->rate_shift),
                 .kl_weight = two_to_minus(a->kl_shift),
                 .sigma_floor = two_to_minus(a->sigma_floor_shift)},
    };
    return NULL;
}
