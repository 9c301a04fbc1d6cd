#include "datapath/series.h"

#include <math.h>

/* The terms of e^−x from the `first` on, over that term, for x up to ln 2. */
static double exponential_tail(double x, int first) {
    double sum = 1;
    for (int term = 17; term > first; term--) sum = 1 - x / term * sum;
    return sum;
}

double sb_exp2_of_minus(double power) {
    if (!(power < 1000)) return power == power ? 0 : NAN;
    int whole = (int)power;
    return ldexp(exponential_tail((power - whole) * SB_LN_2, 0), -whole);
}

double sb_exp_of_minus(double power) { return sb_exp2_of_minus(power * SB_LOG2_E); }

double sb_decay(double power) {
    return power < SB_LN_2 ? power * exponential_tail(power, 1) : 1 - sb_exp_of_minus(power);
}

/* ln((1 + ratio) / (1 − ratio)), for a ratio up to 1/3. */
static double twice_artanh(double ratio) {
    double sum = 0;
    for (int term = 35; term > 0; term -= 2) sum = 1.0 / term + ratio * ratio * sum;
    return 2 * ratio * sum;
}

double sb_logarithm(double value) {
    if (value != value) return NAN;
    int exponent;
    double mantissa = 2 * frexp(value, &exponent);
    return twice_artanh((mantissa - 1) / (mantissa + 1)) + (exponent - 1) * SB_LN_2;
}

double sb_tanh(double x) {
    double decay = sb_decay(2 * fabs(x));
    return copysign(decay / (2 - decay), x);
}

double sb_sigmoid(double x) {
    double small = sb_exp_of_minus(fabs(x));
    return (x < 0 ? small : 1) / (1 + small);
}

double sb_softplus(double x) {
    double small = sb_exp_of_minus(fabs(x));
    return (x > 0 ? x : 0) + twice_artanh(small / (2 + small));
}
