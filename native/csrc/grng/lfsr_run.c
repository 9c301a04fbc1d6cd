/* Checks a request from Python, then hands it to the reference or to a fast path. */
#include <string.h>

#include "grng/lfsr.h"

static int is_the_accelerators(const sb_lfsr *lfsr) {
    static const uint16_t taps[] = {246, 251, 254, 256};
    return lfsr->tap_count == 4 && memcmp(lfsr->taps, taps, sizeof taps) == 0;
}

int sb_lfsr_run(sb_lfsr *lfsr, int path, int64_t distance, int decorrelate, int16_t *eps, size_t eps_bytes) {
    uint64_t count = distance < 0 ? -(uint64_t)distance : (uint64_t)distance;
    if (eps && count > eps_bytes / sizeof *eps) return 0;

    if (path == SB_LFSR_REFERENCE) {
        if (!eps) sb_lfsr_seek(lfsr, distance);
        else if (distance < 0) sb_lfsr_backward(lfsr, count, decorrelate, eps);
        else sb_lfsr_forward(lfsr, count, decorrelate, eps);
        return 1;
    }

    if (!sb_can_run((sb_isa)path) || !is_the_accelerators(lfsr)) return 0;
    if (!eps) sb_grng_seek((sb_isa)path, &lfsr->state, distance);
    else if (distance < 0) sb_grng_backward((sb_isa)path, &lfsr->state, count, decorrelate, eps);
    else sb_grng_forward((sb_isa)path, &lfsr->state, count, decorrelate, eps);
    lfsr->ones = 0;
    for (int w = 0; w < 4; w++) lfsr->ones += __builtin_popcountll(lfsr->state.word[w]);
    return 1;
}
