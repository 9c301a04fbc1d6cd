/* The reference for everything that is done value by value. It follows docs/reference/numerics.md. */
#include <stdlib.h>
#include <string.h>

#include "kernels/kernels.h"

static int32_t widen(const sb_formats *f, const void *elements, sb_word *words, int64_t count) {
    if (f->is_float) {
        memcpy(words, elements, (size_t)count * sizeof(float));
        return 0;
    }
    int64_t bound = 0;
    for (int64_t i = 0; i < count; i++) {
        words[i].fixed = sb_load_fixed(f->bits, elements, i);
        bound = sb_max(bound, abs(words[i].fixed));
    }
    return (int32_t)bound;
}

static void narrow(const int64_t *sums, int shift, sb_word *words, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        words[i].fixed = (int32_t)sb_limit(sb_round(sums[i], shift), SB_WORD_LIMIT);
}

static void transpose(const sb_word *from, int64_t rows, int64_t columns, sb_word *to) {
    for (int64_t row = 0; row < rows; row++)
        for (int64_t column = 0; column < columns; column++)
            to[column * rows + row] = from[row * columns + column];
}

/* ---- Results ---- */

static int64_t finish_fixed(const sb_formats *f, const sb_ending *end, const sb_word *values, void *result,
                            int64_t count) {
    int64_t saturated = 0;
    for (int64_t i = 0; i < count; i++) {
        int64_t own = sb_limit(values[i].fixed, f->limit);
        int64_t total = own + (end->addend ? sb_load_fixed(f->bits, end->addend, i) : 0);
        int64_t value = sb_limit(total, f->limit);
        saturated += own != values[i].fixed || value != total;
        if (end->clips) value = sb_limit(sb_min(sb_max(value, end->low.fixed), end->high.fixed), f->limit);
        if (end->mask) {
            int32_t mask = sb_load_fixed(f->bits, end->mask, i);
            if (!(end->low.fixed < mask && mask < end->high.fixed)) value = 0;
        }
        sb_store_fixed(f->bits, result, i, value);
    }
    return saturated;
}

static void finish_float(const sb_ending *end, const sb_word *values, float *result, int64_t count) {
    const float *addend = end->addend, *mask = end->mask;
    for (int64_t i = 0; i < count; i++) {
        float value = addend ? values[i].real + addend[i] : values[i].real;
        if (end->clips && value < end->low.real) value = end->low.real;
        if (end->clips && value > end->high.real) value = end->high.real;
        if (mask && !(end->low.real < mask[i] && mask[i] < end->high.real)) value = 0;
        result[i] = sb_canonical(value);
    }
}

static int64_t finish(const sb_formats *f, const sb_ending *end, const sb_word *values, void *result,
                      int64_t count) {
    if (!f->is_float) return finish_fixed(f, end, values, result, count);
    finish_float(end, values, result, count);
    return 0;
}

/* ---- The sampler ---- */

static float real_epsilon(int16_t epsilon) { return (float)epsilon / (1 << SB_EPSILON_FRACTION); }

static void read_epsilon(int bits, int32_t limit, const void *elements, int16_t *epsilon, int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        if (bits == 32) {
            float scaled = ((const float *)elements)[i] * (1 << SB_EPSILON_FRACTION), top = (float)limit;
            epsilon[i] = (int16_t)(scaled > top ? top : scaled > -top ? scaled : -top);
        } else {
            epsilon[i] = (int16_t)sb_limit(sb_load_fixed(bits, elements, i), limit);
        }
    }
}

static void write_epsilon(int bits, const int16_t *epsilon, void *elements, int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        if (bits == 32)
            ((float *)elements)[i] = real_epsilon(epsilon[i]);
        else
            sb_store_fixed(bits, elements, i, epsilon[i]);
    }
}

static int64_t exact_weight(const sb_formats *f, int64_t mu, int64_t sigma, int64_t epsilon) {
    return mu + sb_round(epsilon * sigma, f->sample_shift);
}

static int32_t sample(const sb_formats *restrict f, const void *mu, const void *sigma, const int16_t *epsilon,
                      void *weights, int64_t count) {
    if (f->is_float) {
        const float *mean = mu, *deviation = sigma;
        for (int64_t i = 0; i < count; i++)
            ((float *)weights)[i] = sigma ? mean[i] + real_epsilon(epsilon[i]) * deviation[i] : mean[i];
        return 0;
    }
    for (int64_t i = 0; i < count; i++) {
        int64_t weight = sb_load_fixed(f->bits, mu, i);
        if (sigma)
            weight =
                sb_limit(exact_weight(f, weight, sb_load_fixed(f->bits, sigma, i), epsilon[i]), f->limit);
        ((int16_t *)weights)[i] = (int16_t)weight;
    }
    int32_t bound = 0;
    for (int64_t i = 0; i < count; i++) {
        int32_t magnitude = abs(((int16_t *)weights)[i]);
        bound = magnitude > bound ? magnitude : bound;
    }
    return bound;
}

/* ---- The DPU and the updater ---- */

static int64_t counted_limit(int64_t value, int64_t limit, int64_t *saturated) {
    *saturated += value > limit || value < -limit;
    return sb_limit(value, limit);
}

static int64_t entropy_term(const sb_formats *f, int64_t sigma) {
    int exponent = f->entropy_exponent - (31 - __builtin_clz((unsigned)sb_max(sigma, 1)));
    return f->has_entropy && exponent >= 0 ? INT64_C(1) << sb_min(exponent, SB_ENTROPY_MAX_EXPONENT) : 0;
}

static int64_t step(const sb_step_rule *rule, int64_t sum, int64_t dither) {
    return ((sum * rule->multiplier >> rule->early_shift) + (dither >> (32 - rule->shift))) >> rule->shift;
}

static void learn_fixed(const sb_formats *f, const sb_gradient_run *run, int64_t i, sb_saturations *counts) {
    int64_t *mu_sums = run->mu_sums, *sigma_sums = run->sigma_sums;
    int64_t mu = sb_load_fixed(f->bits, run->mu, i);
    int64_t sigma = run->sigma ? sb_load_fixed(f->bits, run->sigma, i) : 0;
    int64_t mu_sum = run->continues ? sb_limit(mu_sums[i], SB_GRADIENT_SUM_LIMIT) : 0;
    int64_t sigma_sum = run->continues && run->sigma ? sb_limit(sigma_sums[i], SB_GRADIENT_SUM_LIMIT) : 0;
    int64_t entropy = entropy_term(f, sigma);

    for (int64_t lane = 0; lane < run->lanes; lane++) {
        int64_t epsilon = run->sigma ? run->epsilon[lane][i] : 0;
        int64_t gradient =
            sb_round((int64_t)run->values[lane][i].fixed * run->factors[lane].fixed, run->shift);
        if (run->sigma) {
            int64_t weight = counted_limit(exact_weight(f, mu, sigma, epsilon), f->limit, &counts->weights);
            if (f->has_prior) gradient += sb_round(weight, f->prior_shift);
        }
        gradient = counted_limit(gradient, SB_GRADIENT_LIMIT, &counts->gradients);
        mu_sum += gradient;
        sigma_sum += gradient * epsilon - entropy;
    }

    if (!run->updates) {
        mu_sums[i] = mu_sum;
        if (run->sigma) sigma_sums[i] = sigma_sum;
        return;
    }
    uint32_t dither = run->dither + (uint32_t)i * f->dither_stride;
    mu = counted_limit(mu - step(&f->mu_step, mu_sum, dither), f->limit, &counts->parameters);
    sb_store_fixed(f->bits, run->mu, i, mu);
    if (!run->sigma) return;
    sigma = sb_max(sigma - step(&f->sigma_step, sigma_sum, dither), f->sigma_floor);
    sb_store_fixed(f->bits, run->sigma, i, counted_limit(sigma, f->limit, &counts->parameters));
}

static void learn_float(const sb_formats *f, const sb_gradient_run *run, int64_t i) {
    float *mu_sums = run->mu_sums, *sigma_sums = run->sigma_sums;
    float mu = ((float *)run->mu)[i], sigma = run->sigma ? ((float *)run->sigma)[i] : 1;
    float mu_sum = run->continues ? mu_sums[i] : 0;
    float sigma_sum = run->continues && run->sigma ? sigma_sums[i] : 0;
    float entropy = f->has_entropy ? f->real.kl_weight / sigma : 0;

    for (int64_t lane = 0; lane < run->lanes; lane++) {
        float epsilon = run->sigma ? real_epsilon(run->epsilon[lane][i]) : 0;
        float gradient = run->values[lane][i].real * run->factors[lane].real;
        if (run->sigma && f->has_prior) gradient += 4 * f->real.kl_weight * (mu + epsilon * sigma);
        mu_sum += gradient;
        sigma_sum += gradient * epsilon - entropy;
    }

    if (!run->updates) {
        mu_sums[i] = sb_canonical(mu_sum);
        if (run->sigma) sigma_sums[i] = sb_canonical(sigma_sum);
        return;
    }
    ((float *)run->mu)[i] = sb_canonical(mu - f->real.rate * mu_sum);
    sigma -= f->real.rate * sigma_sum;
    if (run->sigma) ((float *)run->sigma)[i] = sigma > f->real.sigma_floor ? sigma : f->real.sigma_floor;
}

static void learn(const sb_formats *restrict f, const sb_gradient_run *restrict run,
                  sb_saturations *restrict saturations) {
    for (int64_t i = 0; i < run->count; i++) {
        if (f->is_float)
            learn_float(f, run, i);
        else
            learn_fixed(f, run, i, saturations);
    }
}

const sb_kernels sb_plain_kernels = {
    .widen = widen,
    .narrow = narrow,
    .transpose = transpose,
    .finish = finish,
    .read_epsilon = read_epsilon,
    .write_epsilon = write_epsilon,
    .sample = sample,
    .learn = learn,
    .forward = sb_plain_forward,
    .backward = sb_plain_backward,
    .correlate = sb_plain_correlate,
    .max_pool = sb_plain_max_pool,
    .max_unpool = sb_plain_max_unpool,
};
