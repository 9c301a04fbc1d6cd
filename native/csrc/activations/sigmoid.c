/* The logistic function. */
#include "datapath/curves.h"

SB_CURVE(sigmoid, sb_sigmoid(x), y, y * (1 - y))
