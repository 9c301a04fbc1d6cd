/* Kernels for tame weights: 16 or 8 bits, and so small that no ε can saturate them. Most weights are. They
 * are sampled without leaving int16, so an FC layer can use each one in the register in which it was made. */

/* round(ε · σ, shift) is the rounded upper half of (ε << EPSILON_LIFT) · (σ << lift). */
enum { EPSILON_LIFT = 7 };

VECTOR int sigma_lift(const sb_formats *f) { return 15 - EPSILON_LIFT - f->sample_shift; }

VECTOR halves lifted(halves a, int bits) { return (halves)((unsigned_halves)a << bits); }

VECTOR halves sample_tamely(halves mu, halves sigma, halves epsilon, int lift) {
    halves deviation = multiply_rounded(lifted(epsilon, EPSILON_LIFT), lifted(sigma, lift));
    return (halves)((unsigned_halves)mu + (unsigned_halves)deviation);
}

VECTOR int32_t largest_magnitude(halves lowest, halves highest) {
    /* Zipped with itself and shifted down, a half becomes a word. */
    words above = max_words(zip_low_halves(highest, highest), zip_high_halves(highest, highest)) >> 16;
    words below = min_words(zip_low_halves(lowest, lowest), zip_high_halves(lowest, lowest)) >> 16;
    return largest_word(max_words(above, -below));
}

VECTOR int32_t bound_elements(int bits, const void *elements, int64_t count) {
    halves lowest = {0}, highest = {0};
    FOR_EACH_VECTOR(i, n, count, HALVES, {
        halves values = load_halves(bits, elements, i, n);
        lowest = min_halves(lowest, values);
        highest = max_halves(highest, values);
    });
    return largest_magnitude(lowest, highest);
}

KERNEL int32_t bound_tame_weights(const sb_formats *f, const void *mu, const void *sigma, int64_t count) {
    if (f->sample_shift < 0 || sigma_lift(f) < 0) return 0;
    int32_t widest = WITH_FIXED_BITS(f->bits, bound_elements, sigma, count);
    if (widest << sigma_lift(f) > INT16_MAX) return 0;
    int32_t bound = WITH_FIXED_BITS(f->bits, bound_elements, mu, count) +
                    (f->epsilon_limit * widest >> f->sample_shift) + 1;
    return bound <= f->limit ? bound : 0;
}

/* ---- FC layers. These read whole vectors, past the end of a row ---- */

VECTOR halves weights_of(int bits, const sb_dense_rows *d, int64_t row, int64_t i) {
    int64_t place = row * d->length + i;
    return sample_tamely(load_halves(bits, d->mu, place, HALVES), load_halves(bits, d->sigma, place, HALVES),
                         (halves)load(d->epsilon + place), sigma_lift(d->formats));
}

VECTOR void tame_dot_rows(int bits, int rows, const sb_dense_rows *d, int64_t first, const int16_t *x,
                          int64_t safe_depth, int64_t *sums) {
    for (int64_t i = 0; i < d->length;) {
        words partial[2] = {{0}};
        for (int64_t pause = sb_min(d->length, i + safe_depth * HALVES); i < pause; i += HALVES)
            UNROLLED (int r = 0; r < rows; r++)
                partial[r] =
                    add_pair_products(partial[r], load(x + i), (words)weights_of(bits, d, first + r, i));
        UNROLLED (int r = 0; r < rows; r++) {
            KEEP_IN_REGISTER(partial[r]);
            sums[first + r] = sb_wrapping_add(sums[first + r], total_of_words(partial[r]));
        }
    }
}

VECTOR void tame_forward_as(int bits, const sb_dense_rows *d, const int16_t *x, int64_t safe_depth,
                            int64_t *sums) {
    for (int64_t m = 0; m + 2 <= d->rows; m += 2) tame_dot_rows(bits, 2, d, m, x, safe_depth, sums);
    if (d->rows % 2) tame_dot_rows(bits, 1, d, d->rows - 1, x, safe_depth, sums);
}

KERNEL void tame_forward(const sb_dense_rows *rows, const int16_t *x, int64_t safe_depth, int64_t *sums) {
    const sb_dense_rows own = *rows; /* which no store to the sums can change */
    WITH_FIXED_BITS(own.formats->bits, tame_forward_as, &own, x, safe_depth, sums);
}

VECTOR void tame_backward_as(int bits, const sb_dense_rows *d, const sb_word *dy, int32_t *sums) {
    /* Behind a ReLU half of the errors are 0, and their rows add nothing. */
    int64_t live[SB_DENSE_ROWS + 1], count = 0;
    for (int64_t m = 0; m < d->rows; m++) {
        live[count] = m;
        count += dy[m].fixed != 0;
    }
    for (int64_t k = 0; k < count; k += 2) {
        bool is_alone = k + 1 == count;
        int64_t first = live[k], second = live[k + !is_alone];
        words errors = pair_of(all_words(dy[first].fixed), all_words(is_alone ? 0 : dy[second].fixed));
        for (int64_t i = 0; i < d->length; i += HALVES) {
            halves a = weights_of(bits, d, first, i), b = weights_of(bits, d, second, i);
            store(sums + i, add_pair_products(load(sums + i), pair_low_halves(a, b), errors));
            store(sums + i + WORDS,
                  add_pair_products(load(sums + i + WORDS), pair_high_halves(a, b), errors));
        }
    }
}

KERNEL void tame_backward(const sb_dense_rows *rows, const sb_word *dy, int32_t *sums) {
    const sb_formats formats = *rows->formats;
    sb_dense_rows own = *rows;
    own.formats = &formats;
    WITH_FIXED_BITS(formats.bits, tame_backward_as, &own, dy, sums);
}

KERNEL void add_words(const int32_t *values, int64_t *sums, int64_t count) {
    FOR_EACH_VECTOR(i, n, count, WORDS,
                    store_wides(sums + i, add_wides(load_wides(sums + i, n), extend(load(values + i))), n));
}
