/* GELU as Hendrycks and Gimpel approximate it. (1 + tanh u) / 2 is sigmoid(2u). */
#include "datapath/curves.h"

#define ROOT_OF_8_OVER_PI 1.5957691216057308
#define CUBIC 0.044715

static double gate_at(double x) { return sb_sigmoid(ROOT_OF_8_OVER_PI * (x + CUBIC * x * x * x)); }

static double slope_at(double x) {
    double gate = gate_at(x);
    return gate + x * gate * (1 - gate) * ROOT_OF_8_OVER_PI * (1 + 3 * CUBIC * x * x);
}

SB_CURVE(gelu_tanh, x * gate_at(x), x, slope_at(x))
