/* Number formats and the scalar operations of docs/reference/numerics.md. */
#ifndef SB_FORMATS_H
#define SB_FORMATS_H

#include <math.h>
#include <stdbool.h>

#include "datapath/datapath.h"

#define SB_INLINE static inline __attribute__((always_inline))
#define SB_ON_LOAD __attribute__((constructor)) static
#define SB_UNUSED __attribute__((unused))

enum {
    SB_EPSILON_FRACTION = 3,
    SB_GRADIENT_FRACTION = 20,
    SB_GRADIENT_LIMIT = (1 << 23) - 1,
    SB_ENTROPY_MAX_EXPONENT = 30,
    /* A word that is limited to this still saturates wherever the exact value would. */
    SB_WORD_LIMIT = 1 << 30,
};
/* No step's gradient sum reaches this. Limiting one that was found in memory keeps its update in 64 bits. */
#define SB_GRADIENT_SUM_LIMIT (INT64_C(1) << 48)

/* Kernels work on words, whatever the size of the elements in the SRAM. */
typedef union {
    int32_t fixed;
    float real;
} sb_word;

/* step = ((sum · multiplier >> early_shift) + the dither's top `shift` bits) >> shift, which never needs a
 * shift over 63. */
typedef struct {
    int64_t multiplier;
    int early_shift, shift;
} sb_step_rule;

typedef struct {
    sb_arithmetic given;

    int bits;
    bool is_float, has_prior, has_entropy;
    int64_t element_bytes, weight_bytes, wide_bytes; /* sampled weights are int16 or float */

    int weight_fraction, activation_fraction, error_fraction;
    int32_t limit, epsilon_limit, sigma_floor;
    int sample_shift, likelihood_shift, prior_shift;
    int entropy_exponent; /* for σ = 1 */
    sb_step_rule mu_step, sigma_step;
    uint32_t dither, dither_stride;

    struct {
        float rate, kl_weight, sigma_floor;
    } real;
} sb_formats;

/* Returns NULL, or what is wrong. */
const char *sb_derive_formats(const sb_arithmetic *arithmetic, sb_formats *formats);

SB_INLINE int64_t sb_min(int64_t a, int64_t b) { return a < b ? a : b; }
SB_INLINE int64_t sb_max(int64_t a, int64_t b) { return a > b ? a : b; }
SB_INLINE int64_t sb_limit(int64_t value, int64_t limit) { return sb_min(sb_max(value, -limit), limit); }
SB_INLINE int64_t sb_ceil_div(int64_t count, int64_t size) { return (count + size - 1) / size; }
SB_INLINE int64_t sb_round_up(int64_t count, int64_t size) { return sb_ceil_div(count, size) * size; }

/* For sums that come from the SRAM, which may hold anything. Sums of real products never wrap. */
SB_INLINE int64_t sb_wrapping_add(int64_t a, int64_t b) { return (int64_t)((uint64_t)a + (uint64_t)b); }

/* `shift` is in [-22, 62]. What is cut off before a left shift would saturate every format anyway. */
SB_INLINE int64_t sb_round(int64_t value, int shift) {
    if (shift > 0) return sb_wrapping_add(value, INT64_C(1) << (shift - 1)) >> shift;
    return sb_limit(value, INT64_C(1) << 40) * (INT64_C(1) << -shift);
}

SB_INLINE sb_word sb_rounded_word(int64_t value, int shift) {
    return (sb_word){.fixed = (int32_t)sb_limit(sb_round(value, shift), SB_WORD_LIMIT)};
}

/* Halves round up, as in sb_round. NaN gives the lower limit. */
SB_INLINE int32_t sb_nearest_word(double value) {
    double whole = floor(value + 0.5);
    return whole > SB_WORD_LIMIT ? SB_WORD_LIMIT : whole > -SB_WORD_LIMIT ? (int32_t)whole : -SB_WORD_LIMIT;
}

SB_INLINE int64_t sb_divide(int64_t value, int64_t divisor) {
    int64_t numerator = 2 * value + divisor, denominator = 2 * divisor;
    return numerator / denominator - (numerator % denominator < 0);
}

/* Which NaN an operation returns depends on the order in which the compiler put its operands. */
SB_INLINE float sb_canonical(float value) { return value == value ? value : NAN; }

SB_INLINE int32_t sb_load_fixed(int bits, const void *elements, int64_t index) {
    return bits == 8 ? ((const int8_t *)elements)[index] : ((const int16_t *)elements)[index];
}

SB_INLINE void sb_store_fixed(int bits, void *elements, int64_t index, int64_t value) {
    if (bits == 8)
        ((int8_t *)elements)[index] = (int8_t)value;
    else
        ((int16_t *)elements)[index] = (int16_t)value;
}

/* Element `index` of an array that may be absent. */
SB_INLINE void *sb_at(const void *array, int64_t index, int64_t element_bytes) {
    return array ? (char *)array + index * element_bytes : NULL;
}

#endif
