/* The hyperbolic tangent. */
#include "datapath/curves.h"

SB_CURVE(tanh, sb_tanh(x), y, 1 - y * y)
