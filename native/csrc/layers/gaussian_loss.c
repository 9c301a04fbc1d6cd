/* The Gaussian likelihood of real targets. The labels are the targets, then their precisions, 1 / noise². */
#include "datapath/named.h"
#include "datapath/series.h"

#define LN_2_PI 1.8378770664093453

static const char *label_problem(const void *labels, int64_t outputs) {
    const float *targets = labels, *precisions = targets + outputs;
    for (int64_t c = 0; c < outputs; c++) {
        if (isnan(targets[c])) continue;
        if (isinf(targets[c])) return "a target is infinite";
        if (!(precisions[c] > 0) || isinf(precisions[c]))
            return "a target's precision is not a positive number";
    }
    return NULL;
}

static void score(const sb_lane *lane) {
    const sb_formats *f = lane->formats;
    const float *targets = sb_lane_data(lane->tile, &lane->tile->op.labels, lane->number);
    float *report = sb_lane_data(lane->tile, &lane->tile->op.report, lane->number);
    double loss = 0;
    for (int64_t c = 0; c < lane->channels; c++) {
        double output = f->is_float ? lane->x[c].real : ldexp(lane->x[c].fixed, -f->activation_fraction);
        double error = 0;
        if (!isnan(targets[c])) {
            double difference = output - targets[c], precision = targets[lane->channels + c];
            error = difference * precision;
            loss += (difference * error - sb_logarithm(precision) + LN_2_PI) / 2;
        }
        report[1 + c] = sb_canonical((float)output);
        if (f->is_float)
            lane->values[c].real = (float)error;
        else
            lane->values[c].fixed = sb_nearest_word(ldexp(error, f->error_fraction));
    }
    report[0] = sb_canonical((float)loss);
}

SB_OPERATION(gaussian_loss, .run = score, .is_backward = true, .x = SB_VALUES, .result = SB_VALUES,
             .x_is_mask = true, .label_words = 2, .label_problem = label_problem)
