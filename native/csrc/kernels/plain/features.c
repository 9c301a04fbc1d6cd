/* How values enter and leave the PEs. */
#include <stdlib.h>
#include <string.h>

#include "kernels/plain/plain.h"

int32_t sb_plain_widen(const sb_formats *f, const void *elements, sb_word *words, int64_t count) {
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

void sb_plain_narrow(const int64_t *sums, int shift, sb_word *words, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        words[i].fixed = (int32_t)sb_limit(sb_round(sums[i], shift), SB_WORD_LIMIT);
}

void sb_plain_transpose(const sb_word *from, int64_t rows, int64_t columns, sb_word *to) {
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

int64_t sb_plain_finish(const sb_formats *f, const sb_ending *end, const sb_word *values, void *result,
                        int64_t count) {
    if (!f->is_float) return finish_fixed(f, end, values, result, count);
    finish_float(end, values, result, count);
    return 0;
}
