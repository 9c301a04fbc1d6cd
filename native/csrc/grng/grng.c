/* Chooses a fast path. grng/lfsr.c is the plain statement of what they all compute. */
#include "grng/path.h"

static const sb_grng_path *path_for(sb_isa isa) {
#if SB_X86
    /* No sb_isa promises the carry-less multiply, and a virtual machine may hide it. */
    if (isa != SB_PORTABLE && __builtin_cpu_supports("pclmul"))
        return isa == SB_AVX512 ? &sb_grng_avx512 : &sb_grng_avx2;
#endif
    (void)isa;
    return &sb_grng_portable;
}

void sb_grng_forward(sb_isa isa, sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps) {
    path_for(isa)->forward(state, count, decorrelate, eps);
}

void sb_grng_backward(sb_isa isa, sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps) {
    path_for(isa)->backward(state, count, decorrelate, eps);
}

void sb_grng_seek(sb_isa isa, sb_lfsr_state *state, int64_t distance) {
    if (distance != 0) path_for(isa)->seek(state, distance);
}
