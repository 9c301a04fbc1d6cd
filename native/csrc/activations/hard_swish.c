/* x · clip(x + 3, 0, 6) / 6. */
#include "datapath/curves.h"

SB_CURVE(hard_swish, x <= -3 ? 0 : x >= 3 ? x : x * (x + 3) / 6, x, x <= -3 ? 0 : x >= 3 ? 1 : x / 3 + 0.5)
