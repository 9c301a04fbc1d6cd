/* The AVX-512 path: a block's words become lane masks, and a running sum over 64 bytes gives its values.
 *
 * Lane b stands for bit b, so the lanes run from the last shift to the first. The sum therefore counts back
 * from the block's end, and the lanes are reversed as they are widened. */
#include "grng/path.h"

#if SB_X86
#define GRNG_PATH sb_grng_avx512
#define GRNG_TARGET __attribute__((target("avx2,bmi,bmi2,popcnt,pclmul,avx512f,avx512bw,avx512dq,avx512vl")))
#include "grng/x86.h"

GRNG_TARGET GRNG_INLINE __m512i splat(int value) { return _mm512_set1_epi16((short)value); }

/* The sums, up to and including each lane, of 64 bytes that are at most 2. */
GRNG_TARGET GRNG_INLINE __m512i running_sum(__m512i bytes) {
    const __m512i zero = _mm512_setzero_si512();
    /* Octet k receives the totals of octets 0 to k - 1 and adds them to its first byte. */
    const __m512i first_words = _mm512_broadcast_i32x4(_mm_setr_epi16(0, 4, 8, 12, 16, 20, 24, 28));
    const __m512i earlier = _mm512_setr_epi64(0x0101010101010101, 0x0101010101010100, 0x0101010101010200,
                                              0x0101010101040200, 0x0101010106040200, 0x0101010806040200,
                                              0x01010a0806040200, 0x010c0a0806040200); /* byte 1 is zero */
    __m512i totals = _mm512_permutexvar_epi16(first_words, _mm512_sad_epu8(bytes, zero));
    __m512i carried = _mm512_sad_epu8(_mm512_shuffle_epi8(totals, earlier), zero);
    return _mm512_mullo_epi64(_mm512_add_epi8(bytes, carried), _mm512_set1_epi8(1));
}

GRNG_TARGET GRNG_INLINE void expand(grng_block block, int decorrelate, unsigned count, int16_t *eps) {
    /* Undoing a shift changes the ones by leaving - entering. Adding 1 keeps the bytes from borrowing. */
    const __m512i one = _mm512_set1_epi8(1);
    __m512i steps = _mm512_maskz_mov_epi8(~(block.entering << 1), one);
    steps = _mm512_mask_add_epi8(steps, block.leaving << 1, steps, one);
    /* Quarter q gets the octets for values 8q.. and 32 + 8q.., so that widening stays within quarters. */
    __m512i sums = _mm512_permutexvar_epi64(_mm512_setr_epi64(7, 3, 6, 2, 5, 1, 4, 0), running_sum(steps));

    const __m512i lanes = _mm512_set_epi16(31, 30, 29, 28, 27, 26, 25, 24, 23, 22, 21, 20, 19, 18, 17, 16, 15,
                                           14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    uint64_t wanted = _bzhi_u64(~(uint64_t)0, count);
    for (int half = 0; half < 2 && 32u * half < count; half++) {
        /* An index with its top bit set selects zero, so each upper byte is cleared. */
        __m512i reversed = _mm512_sub_epi16(splat(0x8007 + 8 * half), lanes & splat(7));
        /* Value i has had 1 added 64 - i times. */
        __m512i base = _mm512_add_epi16(splat(block.after), _mm512_add_epi16(lanes, splat(32 * half - 64)));
        __m512i values = _mm512_add_epi16(base, _mm512_shuffle_epi8(sums, reversed));
        if (decorrelate) { /* bit 63 - i goes to the sign of value i's lane */
            __m512i source = _mm512_sub_epi16(splat(3 - 2 * half), _mm512_srli_epi16(lanes, 4));
            __m512i words = _mm512_permutexvar_epi16(source, _mm512_set1_epi64((long long)block.negated));
            __mmask32 negated = _mm512_movepi16_mask(_mm512_sllv_epi16(words, lanes & splat(15)));
            values = _mm512_mask_sub_epi16(values, negated, _mm512_setzero_si512(), values);
        }
        if (count == 64) _mm512_storeu_si512(eps + 32 * half, values);
        else _mm512_mask_storeu_epi16(eps + 32 * half, (__mmask32)(wanted >> 32 * half), values);
    }
}

#include "grng/loops.h"
#endif
