/* What the AVX2 and AVX-512 paths share. Each defines GRNG_TARGET first. */
#include <immintrin.h>

GRNG_TARGET GRNG_INLINE grng_word_pair carryless_product(uint64_t a, uint64_t b) {
    return (grng_word_pair)_mm_clmulepi64_si128(_mm_cvtsi64_si128((long long)a),
                                                _mm_cvtsi64_si128((long long)b), 0);
}

#include "grng/clmul.h"
