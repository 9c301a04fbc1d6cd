/* x · sigmoid(x), also called swish. */
#include "datapath/curves.h"

static double slope_at(double x) {
    double gate = sb_sigmoid(x);
    return gate * (1 + x * (1 - gate));
}

SB_CURVE(silu, x * sb_sigmoid(x), x, slope_at(x))
