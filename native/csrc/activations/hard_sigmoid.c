/* A line, clipped to [0, 1]. */
#include "datapath/curves.h"

static double clipped(double y) { return y < 0 ? 0 : y > 1 ? 1 : y; }

SB_CURVE(hard_sigmoid, clipped(alpha * x + beta), y, 0 < y && y < 1 ? alpha : 0)
