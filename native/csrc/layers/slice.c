/* The errors of what a slice leaves out. The slice itself is a copy. */
#include "datapath/named.h"

static void zeros(const sb_lane *lane) {
    for (int64_t i = 0; i < lane->pixels * lane->channels; i++) lane->values[i] = (sb_word){0};
}

SB_OPERATION(slice_zeros, .run = zeros, .is_backward = true, .result = SB_VALUES)
