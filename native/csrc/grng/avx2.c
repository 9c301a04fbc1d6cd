/* The AVX2 path: a running sum over 32 byte lanes gives 32 values. */
#include "grng/path.h"

#if SB_X86
#include <string.h>

#define GRNG_PATH sb_grng_avx2
#define GRNG_TARGET __attribute__((target("avx2,bmi,bmi2,popcnt,pclmul")))
#include "grng/x86.h"

#define EVERY_BYTE(value) ((long long)(0x0101010101010101u * (uint8_t)(value)))

/* -1 for each set bit of a half of `word`, and 0 for the others; earliest first. */
GRNG_TARGET GRNG_INLINE __m256i byte_masks(uint64_t word, int half) {
    const int top = 7 - 4 * half;
    const __m256i sources =
        _mm256_setr_epi64x(EVERY_BYTE(top), EVERY_BYTE(top - 1), EVERY_BYTE(top - 2), EVERY_BYTE(top - 3));
    const __m256i bit = _mm256_set1_epi64x(0x0102040810204080);
    return _mm256_cmpeq_epi8(_mm256_shuffle_epi8(_mm256_set1_epi64x((long long)word), sources) & bit, bit);
}

GRNG_TARGET GRNG_INLINE __m256i running_sum(__m256i sum) {
    const long long none = EVERY_BYTE(0x80), seventh = EVERY_BYTE(7);
    sum = _mm256_add_epi8(sum, _mm256_slli_epi64(sum, 8));
    sum = _mm256_add_epi8(sum, _mm256_slli_epi64(sum, 16));
    sum = _mm256_add_epi8(sum, _mm256_slli_epi64(sum, 32));
    sum = _mm256_add_epi8(sum, _mm256_shuffle_epi8(sum, _mm256_setr_epi64x(none, seventh, none, seventh)));
    __m256i totals = _mm256_shuffle_epi8(sum, _mm256_set1_epi8(15));
    return _mm256_add_epi8(sum, _mm256_permute2x128_si256(totals, totals, 0x08));
}

GRNG_TARGET GRNG_INLINE __m256i widen(__m256i bytes, int upper) {
    return _mm256_cvtepi8_epi16(upper ? _mm256_extracti128_si256(bytes, 1) : _mm256_castsi256_si128(bytes));
}

GRNG_TARGET GRNG_INLINE void expand_half(grng_block block, int half, int decorrelate, int16_t *eps) {
    int before = block.before + half * (count_ones(block.entering >> 32) - count_ones(block.leaving >> 32));
    __m256i steps = _mm256_sub_epi8(byte_masks(block.leaving, half), byte_masks(block.entering, half));
    __m256i change = running_sum(steps);
    for (int upper = 0; upper < 2; upper++) {
        __m256i values = _mm256_add_epi16(_mm256_set1_epi16((short)before), widen(change, upper));
        if (decorrelate) {
            __m256i negated = widen(byte_masks(block.negated, half), upper);
            values = _mm256_sub_epi16(values ^ negated, negated);
        }
        _mm256_storeu_si256((__m256i *)(eps + 32 * half + 16 * upper), values);
    }
}

GRNG_TARGET GRNG_INLINE void expand(grng_block block, int decorrelate, unsigned count, int16_t *eps) {
    int16_t whole[64], *target = count < 64 ? whole : eps;
    expand_half(block, 0, decorrelate, target);
    if (count > 32) expand_half(block, 1, decorrelate, target);
    if (count < 64) memcpy(eps, whole, count * sizeof *eps);
}

#include "grng/loops.h"
#endif
