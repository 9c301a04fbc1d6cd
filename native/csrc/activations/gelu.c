/* x · Φ(x), where Φ is the normal distribution's integral. */
#include "datapath/curves.h"

#define DENSITY_AT_0 0.3989422804014327
#define TAIL 8.3 /* beyond it, Φ is 0 or 1 to within 2^−53 */

static double density(double x) { return DENSITY_AT_0 * sb_exp_of_minus(x * x / 2); }

/* Φ(x) = 1/2 + density(x) · (x + x³/3 + x⁵/(3·5) + ...) */
static double integral(double x) {
    if (!(fabs(x) < TAIL)) return x > 0;
    double sum = 0, term = x;
    for (int odd = 3; sum + term != sum; odd += 2) {
        sum += term;
        term *= x * x / odd;
    }
    return 0.5 + density(x) * sum;
}

SB_CURVE(gelu, x * integral(x), x, integral(x) + x * density(x))
