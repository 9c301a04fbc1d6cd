/* A ReLU with the slope alpha below 0. */
#include "datapath/curves.h"

SB_CURVE(leaky_relu, x > 0 ? x : alpha * x, y, y > 0 ? 1 : alpha)
