/* What the AVX2 and AVX-512 paths share: POPCNT and carry-less multiplication. */
#ifndef SB_GRNG_CLMUL_H
#define SB_GRNG_CLMUL_H

#include <immintrin.h>

#include "grng/path.h"

#define GRNG_CLMUL __attribute__((target("avx2,bmi,bmi2,popcnt,pclmul")))

enum { WALK_AHEAD = 1023, WALK_BACK = 512 };

GRNG_CLMUL GRNG_INLINE int count_ones(uint64_t word) { return __builtin_popcountll(word); }

GRNG_CLMUL GRNG_INLINE __m128i from_word(uint64_t word) { return _mm_cvtsi64_si128((long long)word); }

GRNG_CLMUL GRNG_INLINE uint64_t divide(uint64_t word) {
    const __m128i inverse = from_word(divide_by_squares(1));
    return (uint64_t)_mm_cvtsi128_si64(_mm_clmulepi64_si128(from_word(word), inverse, 0));
}

GRNG_CLMUL GRNG_INLINE sb_lfsr_state middle_product(const uint64_t bits[8], const sb_lfsr_state *jump) {
    __m128i columns[5]; /* the 128-bit sums that start at words 3 to 7 */
    for (int c = 0; c < 5; c++) {
        columns[c] = _mm_setzero_si128();
        for (int j = 0; j < 4; j++)
            columns[c] ^= _mm_clmulepi64_si128(from_word(bits[3 + c - j]), from_word(jump->word[j]), 0);
    }
    sb_lfsr_state result;
    for (int w = 0; w < 4; w++)
        result.word[w] = (uint64_t)_mm_cvtsi128_si64(columns[w + 1] ^ _mm_srli_si128(columns[w], 8));
    return result;
}

#endif
