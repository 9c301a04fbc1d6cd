/* x · tanh(softplus(x)). */
#include "datapath/curves.h"

static double gate_at(double x) { return sb_tanh(sb_softplus(x)); }

static double slope_at(double x) {
    double gate = gate_at(x);
    return gate + x * (1 - gate * gate) * sb_sigmoid(x);
}

SB_CURVE(mish, x * gate_at(x), x, slope_at(x))
