/* The updater: from sums to steps in fixed point, with weights side by side. */

/* Of the run's weights from `i` on. */
VECTOR unsigned_words dithers(const sb_formats *f, const sb_gradient_run *run, int64_t i) {
    return (unsigned_words)word_numbers() * f->dither_stride + (run->dither + (uint32_t)i * f->dither_stride);
}

/* ---- For any sums ---- */

VECTOR wides step_of_wides(const sb_step_rule *rule, wides sums, wides dither) {
    wides top_bits = (dither & UINT32_MAX) >> (32 - rule->shift);
    return limit_wides(((sums * rule->multiplier >> rule->early_shift) + top_bits) >> rule->shift,
                       SB_WORD_LIMIT);
}

/* Returns the step if the run updates, and otherwise stores the sums. */
VECTOR words settle(const sb_step_rule *rule, const sb_gradient_run *run, int64_t *stored, int64_t i,
                    int64_t n, wide_words sums, wide_words dither) {
    if (run->continues) {
        wide_words earlier = load_wides(stored + i, n);
        sums.low += limit_wides(earlier.low, SB_GRADIENT_SUM_LIMIT);
        sums.high += limit_wides(earlier.high, SB_GRADIENT_SUM_LIMIT);
    }
    if (run->updates)
        return truncate_wides((wide_words){step_of_wides(rule, sums.low, dither.low),
                                           step_of_wides(rule, sums.high, dither.high)});
    store_wides(stored + i, sums, n);
    return (words){0};
}

/* ---- For sums that fit a word ---- */

/* A step rule as the upper half of a 32 × 32-bit product, which then shifts right by early_shift. */
typedef struct {
    words multiplier, early_shift;
    wides dither_shift;
} short_rule;

/* With these shifts the multiplier fits a word, the dither stays below 2^61 and a step below 2^30. */
VECTOR bool can_shorten(const sb_step_rule *rule) { return rule->shift >= 14 && rule->early_shift <= 29; }

VECTOR short_rule shorten(const sb_step_rule *rule) {
    int scale = 32 - rule->shift;
    return (short_rule){.multiplier = all_words((int32_t)(rule->multiplier << scale)),
                        .early_shift = all_words(rule->early_shift),
                        .dither_shift = (wides){0} + rule->early_shift};
}

VECTOR words short_step(const short_rule *rule, unsigned_words sums, unsigned_wides dither) {
    wides even = multiply_even((words)sums, rule->multiplier);
    wides odd = multiply_even((words)((unsigned_wides)sums >> 32), rule->multiplier);
    even += (wides)(dither & UINT32_MAX) << rule->dither_shift;
    odd += (wides)(dither >> 32) << rule->dither_shift;
    return shift_right(upper_halves(even, odd), rule->early_shift);
}
