/* The NEON path: lane i of 16 counts the ones that have entered and left by shift i of its byte. */
#include "grng/path.h"

#if SB_ARM
#include <arm_neon.h>
#include <string.h>

#define GRNG_PATH sb_grng_neon
#define GRNG_TARGET

/* In assembly, as compilers disagree on how one function may use an optional instruction. */
GRNG_INLINE grng_word_pair carryless_product(uint64_t a, uint64_t b) {
    grng_word_pair product;
    __asm__(".arch_extension aes\n\tpmull %0.1q, %1.1d, %2.1d"
            : "=w"(product)
            : "w"(vcreate_u64(a)), "w"(vcreate_u64(b)));
    return product;
}

#include "grng/clmul.h"

/* A word's bytes, earliest first. */
GRNG_INLINE uint8x8_t bytes_of(uint64_t word) { return vrev64_u8(vcreate_u8(word)); }

/* For each byte, the ones in the bytes before it. */
GRNG_INLINE uint8x8_t ones_before(uint8x8_t bytes) {
    return vcreate_u8(vget_lane_u64(vreinterpret_u64_u8(vcnt_u8(bytes)), 0) * 0x0101010101010100);
}

/* Bytes 2 · quarter and the next, eight times each. */
GRNG_INLINE uint8x16_t spread(uint8x8_t bytes, unsigned quarter) {
    uint8x16_t sources =
        vcombine_u8(vdup_n_u8((uint8_t)(2 * quarter)), vdup_n_u8((uint8_t)(2 * quarter + 1)));
    return vqtbl1q_u8(vcombine_u8(bytes, bytes), sources);
}

GRNG_INLINE uint8x16_t twice(uint64_t word) { return vreinterpretq_u8_u64(vdupq_n_u64(word)); }

GRNG_INLINE void expand(grng_block block, int decorrelate, unsigned count, int16_t *eps) {
    const uint8x16_t bits_so_far = twice(0xfffefcf8f0e0c080), own_bit = twice(0x0102040810204080);
    uint8x8_t entering = bytes_of(block.entering), leaving = bytes_of(block.leaving);
    uint8x8_t carried = ones_before(entering) - ones_before(leaving);
    int16x8_t before = vdupq_n_s16((int16_t)block.before);
    int16_t whole[64], *target = count < 64 ? whole : eps;
    for (unsigned quarter = 0; quarter < 4; quarter++) {
        int8x16_t change =
            vreinterpretq_s8_u8(spread(carried, quarter) + vcntq_u8(spread(entering, quarter) & bits_so_far) -
                                vcntq_u8(spread(leaving, quarter) & bits_so_far));
        int16x8_t early = vaddw_s8(before, vget_low_s8(change)), late = vaddw_high_s8(before, change);
        if (decorrelate) {
            uint8x16_t negated = vtstq_u8(spread(bytes_of(block.negated), quarter), own_bit);
            early = vbslq_s16(vreinterpretq_u16_u8(vzip1q_u8(negated, negated)), -early, early);
            late = vbslq_s16(vreinterpretq_u16_u8(vzip2q_u8(negated, negated)), -late, late);
        }
        vst1q_s16(target + 16 * quarter, early);
        vst1q_s16(target + 16 * quarter + 8, late);
    }
    if (count < 64) memcpy(eps, whole, count * sizeof *eps);
}

#include "grng/loops.h"
#endif
