/* The sampler, and ε on its way to and from the buffers. */
#include <stdlib.h>

#include "kernels/plain/plain.h"

void sb_plain_read_epsilon(int bits, int32_t limit, const void *elements, int16_t *epsilon, int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        if (bits == 32) {
            float scaled = ((const float *)elements)[i] * (1 << SB_EPSILON_FRACTION), top = (float)limit;
            epsilon[i] = (int16_t)(scaled > top ? top : scaled > -top ? scaled : -top);
        } else {
            epsilon[i] = (int16_t)sb_limit(sb_load_fixed(bits, elements, i), limit);
        }
    }
}

void sb_plain_write_epsilon(int bits, const int16_t *epsilon, void *elements, int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        if (bits == 32)
            ((float *)elements)[i] = sb_real_epsilon(epsilon[i]);
        else
            sb_store_fixed(bits, elements, i, epsilon[i]);
    }
}

int32_t sb_plain_sample(const sb_formats *restrict f, const void *mu, const void *sigma,
                        const int16_t *epsilon, void *weights, int64_t count) {
    if (f->is_float) {
        const float *mean = mu, *deviation = sigma;
        for (int64_t i = 0; i < count; i++)
            ((float *)weights)[i] = sigma ? mean[i] + sb_real_epsilon(epsilon[i]) * deviation[i] : mean[i];
        return 0;
    }
    for (int64_t i = 0; i < count; i++) {
        int64_t weight = sb_load_fixed(f->bits, mu, i);
        if (sigma)
            weight =
                sb_limit(sb_exact_weight(f, weight, sb_load_fixed(f->bits, sigma, i), epsilon[i]), f->limit);
        ((int16_t *)weights)[i] = (int16_t)weight;
    }
    int32_t bound = 0;
    for (int64_t i = 0; i < count; i++) {
        int32_t magnitude = abs(((int16_t *)weights)[i]);
        bound = magnitude > bound ? magnitude : bound;
    }
    return bound;
}
