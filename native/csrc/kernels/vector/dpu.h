/* The DPU: the terms of a gradient in fixed point, with weights side by side. */

/* The formats, as the operands that the loops need. */
typedef struct {
    words sample_shift, sample_half, likelihood_shift, likelihood_half, prior_scale, prior_shift, prior_half;
} learning_rules;

VECTOR learning_rules rules_for(const sb_formats *f, const sb_gradient_run *run) {
    int prior_shift = (int)sb_max(f->prior_shift, 0);
    return (learning_rules){.sample_shift = all_words(f->sample_shift),
                            .sample_half = all_words((1 << f->sample_shift) >> 1),
                            .likelihood_shift = all_words(run->shift),
                            .likelihood_half = all_words((1 << run->shift) >> 1),
                            .prior_scale = all_words(f->has_prior ? 1 << (prior_shift - f->prior_shift) : 0),
                            .prior_shift = all_words(prior_shift),
                            .prior_half = all_words((1 << prior_shift) >> 1)};
}

VECTOR words likelihood(const learning_rules *rules, bool shifts, const sb_gradient_run *run, int64_t lane,
                        int64_t i, int64_t n) {
    words product = (load(sb_lane_values(run, lane) + i) & first_words(n)) * run->factors[lane].fixed;
    return shifts ? shift_right(product + rules->likelihood_half, rules->likelihood_shift) : product;
}

VECTOR words exact_weight(const learning_rules *rules, words mu, words sigma, words epsilon) {
    words scaled_mu = shift_left(mu, rules->sample_shift) + rules->sample_half;
    return shift_right(add_pair_products(scaled_mu, epsilon, sigma & 0xffff), rules->sample_shift);
}

VECTOR words prior(const learning_rules *rules, words weight) {
    return shift_right(add_pair_products(rules->prior_half, weight, rules->prior_scale), rules->prior_shift);
}

VECTOR words entropy_term(const sb_formats *f, words sigma) {
    enum { MANTISSA_BITS = 23, EXPONENT_BIAS = 127 };
    reals real_sigma = __builtin_convertvector(max_words(sigma, all_words(1)), reals);
    words exponent = f->entropy_exponent + EXPONENT_BIAS - ((words)real_sigma >> MANTISSA_BITS);
    return shift_left(all_words(1), min_words(exponent, all_words(SB_ENTROPY_MAX_EXPONENT)));
}
