/* Chooses a fast path. grng/lfsr.c is the plain statement of what they all compute. */
#include "grng/path.h"

#if SB_ARM && defined(__linux__)
#include <sys/auxv.h>
#endif

/* No sb_isa promises the carry-less multiply: it is optional on Arm, and a virtual machine may hide it. */
static bool has_carryless_multiply;
/* Nor these, which the first processors with AVX-512 lack. */
__attribute__((unused)) static bool has_bitalg_and_vbmi;

__attribute__((constructor)) static void ask_the_processor(void) {
#if SB_X86
    __builtin_cpu_init();
    has_carryless_multiply = __builtin_cpu_supports("pclmul");
    has_bitalg_and_vbmi = __builtin_cpu_supports("avx512bitalg") && __builtin_cpu_supports("avx512vbmi");
#elif SB_ARM && defined(__linux__)
    has_carryless_multiply = getauxval(AT_HWCAP) & HWCAP_PMULL;
#elif SB_ARM && (defined(__APPLE__) || defined(__ARM_FEATURE_AES))
    has_carryless_multiply = true;
#endif
}

static const sb_grng_path *path_for(sb_isa isa) {
    if (isa == SB_PORTABLE || !has_carryless_multiply) return &sb_grng_portable;
#if SB_X86
    return isa == SB_AVX512 ? &sb_grng_avx512 : &sb_grng_avx2;
#elif SB_ARM
    return &sb_grng_neon;
#else
    return &sb_grng_portable;
#endif
}

void sb_grng_forward(sb_isa isa, sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps) {
    path_for(isa)->forward(state, count, decorrelate, eps);
}

void sb_grng_backward(sb_isa isa, sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps) {
    path_for(isa)->backward(state, count, decorrelate, eps);
}

void sb_grng_draw_group(sb_isa isa, sb_grng_group group, bool is_forward, size_t count, int decorrelate) {
#if SB_X86
    enum { FEWEST_ABREAST = 3 }; /* fewer are quicker one by one */
    while (isa == SB_AVX512 && has_bitalg_and_vbmi && group.size >= FEWEST_ABREAST) {
        sb_grng_group some = group;
        some.size = group.size < GRNG_ABREAST ? group.size : GRNG_ABREAST;
        sb_grng_draw_abreast(&some, is_forward, count, decorrelate);
        if ((group.size -= some.size) == 0) return;
        group.states += some.size * group.state_pitch;
        group.eps += some.size * group.eps_pitch;
    }
#endif
    const sb_grng_path *path = path_for(isa);
    for (size_t g = 0; g < group.size; g++)
        (is_forward ? path->forward : path->backward)(group.states + g * group.state_pitch, count,
                                                      decorrelate, group.eps + g * group.eps_pitch);
}

void sb_grng_seek(sb_isa isa, sb_lfsr_state *state, int64_t distance) {
    if (distance != 0) path_for(isa)->seek(state, distance);
}
