/* The DPU: one weight's Δμ and Δσ, added up over a group of lanes. */
#include "kernels/plain/plain.h"

static int64_t entropy_term(const sb_formats *f, int64_t sigma) {
    int exponent = f->entropy_exponent - (31 - __builtin_clz((unsigned)sb_max(sigma, 1)));
    return f->has_entropy && exponent >= 0 ? INT64_C(1) << sb_min(exponent, SB_ENTROPY_MAX_EXPONENT) : 0;
}

sb_fixed_sums sb_plain_derive_fixed(const sb_formats *f, const sb_gradient_run *run, int64_t i,
                                    sb_saturations *counts) {
    const int64_t *mu_sums = run->mu_sums, *sigma_sums = run->sigma_sums;
    int64_t mu = sb_load_fixed(f->bits, run->mu, i);
    int64_t sigma = run->sigma ? sb_load_fixed(f->bits, run->sigma, i) : 0;
    int64_t mu_sum = run->continues ? sb_limit(mu_sums[i], SB_GRADIENT_SUM_LIMIT) : 0;
    int64_t sigma_sum = run->continues && run->sigma ? sb_limit(sigma_sums[i], SB_GRADIENT_SUM_LIMIT) : 0;
    int64_t entropy = entropy_term(f, sigma);

    for (int64_t lane = 0; lane < run->lanes; lane++) {
        int64_t epsilon = run->sigma ? sb_lane_epsilon(run, lane)[i] : 0;
        int64_t gradient =
            sb_round((int64_t)sb_lane_values(run, lane)[i].fixed * run->factors[lane].fixed, run->shift);
        if (run->sigma) {
            int64_t weight =
                sb_counted_limit(sb_exact_weight(f, mu, sigma, epsilon), f->limit, &counts->weights);
            if (f->has_prior) gradient += sb_round(weight, f->prior_shift);
        }
        gradient = sb_counted_limit(gradient, SB_GRADIENT_LIMIT, &counts->gradients);
        mu_sum += gradient;
        sigma_sum += gradient * epsilon - entropy;
    }
    return (sb_fixed_sums){mu_sum, sigma_sum};
}

sb_real_sums sb_plain_derive_real(const sb_formats *f, const sb_gradient_run *run, int64_t i) {
    const float *mu_sums = run->mu_sums, *sigma_sums = run->sigma_sums;
    float mu = ((float *)run->mu)[i], sigma = run->sigma ? ((float *)run->sigma)[i] : 1;
    float mu_sum = run->continues ? mu_sums[i] : 0;
    float sigma_sum = run->continues && run->sigma ? sigma_sums[i] : 0;
    float entropy = f->has_entropy ? f->real.kl_weight / sigma : 0;

    for (int64_t lane = 0; lane < run->lanes; lane++) {
        float epsilon = run->sigma ? sb_real_epsilon(sb_lane_epsilon(run, lane)[i]) : 0;
        float gradient = sb_lane_values(run, lane)[i].real * run->factors[lane].real;
        if (run->sigma && f->has_prior) gradient += 4 * f->real.kl_weight * (mu + epsilon * sigma);
        mu_sum += gradient;
        sigma_sum += gradient * epsilon - entropy;
    }
    return (sb_real_sums){mu_sum, sigma_sum};
}
