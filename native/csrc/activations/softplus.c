/* ln(1 + e^x), whose slope is 1 − e^−y. */
#include "datapath/curves.h"

SB_CURVE(softplus, sb_softplus(x), y, y < 0 ? 0 : sb_decay(y))
