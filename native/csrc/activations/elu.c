/* The exponential linear unit, times beta so that SELU is one too. */
#include "datapath/curves.h"

SB_CURVE(elu, beta * (x > 0 ? x : -alpha * sb_decay(-x)), y, y > 0 ? beta : y + alpha * beta)
