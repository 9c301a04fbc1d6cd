/* Vector kernels for ε and sampled weights. Both are in scratch buffers, so whole vectors of them may be
 * read. */

VECTOR halves limit_halves(halves a, int16_t limit) {
    return min_halves(max_halves(a, (halves){0} - limit), (halves){0} + limit);
}

VECTOR void read_epsilon_as(int bits, int32_t limit, const void *elements, int16_t *epsilon, int64_t count) {
    reals top = all_reals((float)limit);
    if (bits == 32)
        FOR_EACH_VECTOR(i, n, count, WORDS, {
            reals scaled = (reals)load_elements(32, elements, i, n) * (float)(1 << SB_EPSILON_FRACTION);
            scaled =
                (reals)choose(scaled > top, (words)top, choose(scaled > -top, (words)scaled, (words)-top));
            store_int16s(epsilon + i, __builtin_convertvector(scaled, words), WORDS);
        });
    else
        FOR_EACH_VECTOR(i, n, count, HALVES,
                        store_bytes(epsilon + i,
                                    (words)limit_halves(load_halves(bits, elements, i, n), (int16_t)limit),
                                    2 * n));
}

KERNEL void read_epsilon(int bits, int32_t limit, const void *elements, int16_t *epsilon, int64_t count) {
    WITH_BITS(bits, read_epsilon_as, limit, elements, epsilon, count);
}

VECTOR void write_epsilon_as(int bits, const int16_t *epsilon, void *elements, int64_t count) {
    FOR_EACH_VECTOR(i, n, count, WORDS, {
        words vector = bits == 32 ? (words)real_epsilons(epsilon + i) : load_int16s(epsilon + i, WORDS);
        store_elements(bits, elements, i, vector, n);
    });
}

KERNEL void write_epsilon(int bits, const int16_t *epsilon, void *elements, int64_t count) {
    WITH_BITS(bits, write_epsilon_as, epsilon, elements, count);
}

/* w = (ε·σ + μ·2^shift + half) >> shift is one pair of products, if 2^shift fits an int16. */
VECTOR bool samples_in_pairs(const sb_formats *f) { return f->sample_shift >= 0 && f->sample_shift <= 14; }

VECTOR halves sample_halves(halves mu, halves sigma, halves epsilon, int shift) {
    KEEP_IN_REGISTER(mu);
    KEEP_IN_REGISTER(sigma);
    KEEP_IN_REGISTER(epsilon);
    halves scale = (halves){0} + (int16_t)(1 << shift);
    words half = all_words((1 << shift) >> 1), shifts = all_words(shift);
    words low = add_pair_products(half, zip_low_halves(epsilon, mu), zip_low_halves(sigma, scale));
    words high = add_pair_products(half, zip_high_halves(epsilon, mu), zip_high_halves(sigma, scale));
    return pack_words(shift_right(low, shifts), shift_right(high, shifts));
}

VECTOR int32_t sample_fixed(int bits, bool is_tame, const sb_formats *f, const void *mu, const void *sigma,
                            const int16_t *epsilon, int16_t *weights, int64_t count) {
    const int shift = f->sample_shift, lift = sigma_lift(f);
    halves lowest = {0}, highest = {0};
    FOR_EACH_VECTOR(i, n, count, HALVES, {
        halves w = load_halves(bits, mu, i, n);
        if (is_tame) {
            w = sample_tamely(w, load_halves(bits, sigma, i, n), (halves)load(epsilon + i), lift);
        } else if (sigma) {
            w = sample_halves(w, load_halves(bits, sigma, i, n), (halves)load(epsilon + i), shift);
            w = bits == 8 ? limit_halves(w, INT8_MAX) : max_halves(w, (halves){0} - INT16_MAX);
        }
        store_bytes(weights + i, (words)w, 2 * n);
        lowest = min_halves(lowest, w);
        highest = max_halves(highest, w);
    });
    return largest_magnitude(lowest, highest);
}

KERNEL int32_t tame_sample(const sb_formats *f, const void *mu, const void *sigma, const int16_t *epsilon,
                           void *weights, int64_t count) {
    return WITH_FIXED_BITS(f->bits, sample_fixed, true, f, mu, sigma, epsilon, weights, count);
}

KERNEL int32_t sample(const sb_formats *f, const void *mu, const void *sigma, const int16_t *epsilon,
                      void *weights, int64_t count) {
    if (f->is_float) {
        FOR_EACH_VECTOR(i, n, count, WORDS, {
            reals w = (reals)load_elements(32, mu, i, n);
            if (sigma) w += real_epsilons(epsilon + i) * (reals)load_elements(32, sigma, i, n);
            store_elements(32, weights, i, (words)w, n);
        });
        return 0;
    }
    if (!samples_in_pairs(f)) return sb_plain_kernels.sample(f, mu, sigma, epsilon, weights, count);
    return WITH_FIXED_BITS(f->bits, sample_fixed, false, f, mu, sigma, epsilon, weights, count);
}
