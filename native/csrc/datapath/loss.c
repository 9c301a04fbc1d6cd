/* Softmax and cross-entropy. */
#include "datapath/series.h"
#include "kernels/kernels.h"

#define LOG2_E_Q30 INT64_C(1549082005)

enum { TABLE_FRACTION = 30, POWER_FRACTION = 40, INDEX_BITS = 8 };

void sb_fill_softmax_table(int32_t *table) {
    for (int i = 0; i < SB_SOFTMAX_ENTRIES; i++)
        table[i] = (int32_t)(sb_exp2_of_minus((double)i / SB_SOFTMAX_ENTRIES) * (1 << TABLE_FRACTION) + 0.5);
}

typedef struct {
    int64_t classes, label;
    const sb_word *logits;
    sb_word *errors;
    float *loss, *probabilities;
} softmax;

static void softmax_fixed(const sb_formats *f, const int32_t *table, const softmax *s, int64_t *powers) {
    int64_t largest = INT32_MIN, total = 0, label_exponent = 0;
    for (int64_t c = 0; c < s->classes; c++) largest = sb_max(largest, s->logits[c].fixed);
    for (int64_t c = 0; c < s->classes; c++) {
        int64_t exponent =
            sb_round((largest - s->logits[c].fixed) * LOG2_E_Q30, 30 + f->activation_fraction - INDEX_BITS);
        int64_t entry = (int64_t)table[exponent % SB_SOFTMAX_ENTRIES] << (POWER_FRACTION - TABLE_FRACTION);
        total += powers[c] = entry >> sb_min(exponent / SB_SOFTMAX_ENTRIES, 63);
        if (c == s->label) label_exponent = exponent;
    }
    int64_t one = INT64_C(1) << f->error_fraction;
    for (int64_t c = 0; c < s->classes; c++) {
        s->probabilities[c] = (float)((double)powers[c] / (double)total);
        s->errors[c].fixed = (int32_t)(sb_divide(powers[c] * one, total) - (c == s->label ? one : 0));
    }
    *s->loss = (float)(sb_logarithm(ldexp((double)total, -POWER_FRACTION)) +
                       (double)label_exponent / SB_SOFTMAX_ENTRIES * SB_LN_2);
}

static void softmax_float(const softmax *s, double *powers) {
    double largest = -INFINITY, total = 0, label_distance = 0;
    for (int64_t c = 0; c < s->classes; c++)
        if (s->logits[c].real > largest) largest = s->logits[c].real;
    for (int64_t c = 0; c < s->classes; c++) {
        double distance = largest - s->logits[c].real;
        total += powers[c] = sb_exp_of_minus(distance);
        if (c == s->label) label_distance = distance;
    }
    for (int64_t c = 0; c < s->classes; c++) {
        float probability = sb_canonical((float)(powers[c] / total));
        s->probabilities[c] = probability;
        s->errors[c].real = c == s->label ? probability - 1 : probability;
    }
    *s->loss = sb_canonical((float)(sb_logarithm(total) + label_distance));
}

static void score_lane(const sb_tile *tile, sb_worker *worker, int64_t lane, void *table) {
    const sb_op *op = &tile->op;
    const void *logits = sb_lane_data(tile, &op->x, lane);
    float *report = sb_lane_data(tile, &op->report, lane);
    softmax s = {.classes = op->outputs,
                 .label = *(const int32_t *)sb_lane_data(tile, &op->labels, lane),
                 .logits = sb_widen_input(tile, worker, logits, op->outputs),
                 .errors = sb_scratch(worker, SB_RESULT_WORDS, op->outputs, sizeof(sb_word)),
                 .loss = report,
                 .probabilities = report + 1};
    void *powers = sb_scratch(worker, SB_SUMS, op->outputs, sizeof(int64_t));
    if (worker->out_of_memory) return;
    if (tile->formats->is_float)
        softmax_float(&s, powers);
    else
        softmax_fixed(tile->formats, table, &s, powers);
    if (s.label < 0) {
        *s.loss = 0;
        for (int64_t c = 0; c < s.classes; c++) s.errors[c] = (sb_word){0};
    }
    if (op->result.present) sb_finish_lane(tile, worker, lane, s.errors, logits);
}

void sb_run_loss(const sb_tile *tile, const int32_t *table) {
    sb_run_jobs(tile, 1, score_lane, (void *)table, tile->op.lanes);
}
