/* In fixed point, a table has an entry for every word. Float32 evaluates the curve instead. */
#include "datapath/curves.h"

#include <stdlib.h>
#include <string.h>

enum { SLOPE_FRACTION = 16, MOST_TABLES = 32 };

struct sb_table {
    sb_table *next;
    sb_curve_function *function;
    double alpha, beta;
    int bits, fraction;
    int32_t entries[]; /* from the most negative word on */
};

static sb_curve *offered;

void sb_offer_curve(sb_curve *curve) {
    curve->next = offered;
    offered = curve;
}

static sb_table *new_table(const sb_table *key, bool of_slopes, const sb_formats *f) {
    int32_t count = f->is_float ? 0 : 1 << f->bits;
    sb_table *table = malloc(sizeof *table + (size_t)count * sizeof *table->entries);
    if (!table) return NULL;
    *table = *key;
    for (int32_t i = 0; i < count; i++) {
        double exact = key->function(ldexp(i - count / 2, -key->fraction), key->alpha, key->beta);
        table->entries[i] = of_slopes
                                ? sb_nearest_word(ldexp(exact, SLOPE_FRACTION))
                                : (int32_t)sb_limit(sb_nearest_word(ldexp(exact, key->fraction)), f->limit);
    }
    return table;
}

static bool is_same(const sb_table *a, const sb_table *b) {
    return a->function == b->function && a->alpha == b->alpha && a->beta == b->beta && a->bits == b->bits &&
           a->fraction == b->fraction;
}

/* Takes a table out of the list. If there is none for `key`, makes room for one instead. */
static sb_table *take_table(sb_table **link, const sb_table *key) {
    for (int place = 1; *link; link = &(*link)->next, place++) {
        sb_table *table = *link;
        if (!is_same(table, key) && place < MOST_TABLES) continue;
        *link = table->next;
        if (is_same(table, key)) return table;
        free(table);
        break;
    }
    return NULL;
}

sb_status sb_find_table(sb_table **tables, const sb_curve_choice *choice, bool of_slopes,
                        const sb_formats *formats, const sb_table **table) {
    *table = NULL;
    if (!choice->name[0]) return SB_OK;
    const sb_curve *curve = offered;
    while (curve && strncmp(curve->name, choice->name, sizeof choice->name)) curve = curve->next;
    if (!curve) return SB_MALFORMED;
    sb_table key = {.function = of_slopes ? curve->slope : curve->value,
                    .alpha = choice->alpha,
                    .beta = choice->beta,
                    .bits = formats->bits,
                    .fraction = formats->activation_fraction};
    sb_table *found = take_table(tables, &key);
    if (!found && !(found = new_table(&key, of_slopes, formats))) return SB_NO_MEMORY;
    found->next = *tables;
    *table = *tables = found;
    return SB_OK;
}

void sb_free_tables(sb_table *tables) {
    while (tables) {
        sb_table *next = tables->next;
        free(tables);
        tables = next;
    }
}

static int32_t entry_at(const sb_table *table, const void *elements, int64_t index) {
    return table->entries[sb_load_fixed(table->bits, elements, index) + (1 << (table->bits - 1))];
}

static float real_at(const sb_table *table, const float *elements, int64_t index) {
    return (float)table->function(elements[index], table->alpha, table->beta);
}

void sb_apply_values(const sb_table *table, void *elements, int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        if (table->bits == 32)
            ((float *)elements)[i] = sb_canonical(real_at(table, elements, i));
        else
            sb_store_fixed(table->bits, elements, i, entry_at(table, elements, i));
    }
}

void sb_apply_slopes(const sb_table *table, const sb_word *errors, const void *at, sb_word *scaled,
                     int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        if (table->bits == 32)
            scaled[i].real = errors[i].real * real_at(table, at, i);
        else
            scaled[i] = sb_rounded_word((int64_t)errors[i].fixed * entry_at(table, at, i), SLOPE_FRACTION);
    }
}
