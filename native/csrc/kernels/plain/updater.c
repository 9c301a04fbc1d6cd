/* The updater: a weight's new μ and σ, or its sums for a later round. */
#include "kernels/plain/plain.h"

static int64_t step(const sb_step_rule *rule, int64_t sum, int64_t dither) {
    return ((sum * rule->multiplier >> rule->early_shift) + (dither >> (32 - rule->shift))) >> rule->shift;
}

static void update_fixed(const sb_formats *f, const sb_gradient_run *run, int64_t i, sb_fixed_sums sums,
                         int64_t *saturated) {
    if (!run->updates) {
        ((int64_t *)run->mu_sums)[i] = sums.mu;
        if (run->sigma) ((int64_t *)run->sigma_sums)[i] = sums.sigma;
        return;
    }
    uint32_t dither = run->dither + (uint32_t)i * f->dither_stride;
    int64_t mu = sb_load_fixed(f->bits, run->mu, i) - step(&f->mu_step, sums.mu, dither);
    sb_store_fixed(f->bits, run->mu, i, sb_counted_limit(mu, f->limit, saturated));
    if (!run->sigma) return;
    int64_t sigma = sb_load_fixed(f->bits, run->sigma, i) - step(&f->sigma_step, sums.sigma, dither);
    sb_store_fixed(f->bits, run->sigma, i,
                   sb_counted_limit(sb_max(sigma, f->sigma_floor), f->limit, saturated));
}

static void update_real(const sb_formats *f, const sb_gradient_run *run, int64_t i, sb_real_sums sums) {
    if (!run->updates) {
        ((float *)run->mu_sums)[i] = sb_canonical(sums.mu);
        if (run->sigma) ((float *)run->sigma_sums)[i] = sb_canonical(sums.sigma);
        return;
    }
    ((float *)run->mu)[i] = sb_canonical(((float *)run->mu)[i] - f->real.rate * sums.mu);
    if (!run->sigma) return;
    float sigma = ((float *)run->sigma)[i] - f->real.rate * sums.sigma;
    ((float *)run->sigma)[i] = sigma > f->real.sigma_floor ? sigma : f->real.sigma_floor;
}

void sb_plain_learn(const sb_formats *restrict f, const sb_gradient_run *restrict run,
                    sb_saturations *restrict saturations) {
    for (int64_t i = 0; i < run->count; i++) {
        if (f->is_float)
            update_real(f, run, i, sb_plain_derive_real(f, run, i));
        else
            update_fixed(f, run, i, sb_plain_derive_fixed(f, run, i, saturations), &saturations->parameters);
    }
}
