/* What the vector paths share: they count ones and multiply without carries in one instruction each. A path's
 * file includes this after it has defined GRNG_TARGET and carryless_product(a, b). */

enum { WALK_AHEAD = 1023, WALK_BACK = 512 };

GRNG_TARGET GRNG_INLINE int count_ones(uint64_t word) { return __builtin_popcountll(word); }

GRNG_TARGET GRNG_INLINE uint64_t divide(uint64_t word) {
    return carryless_product(word, divide_by_squares(1))[0];
}

GRNG_TARGET GRNG_INLINE sb_lfsr_state middle_product(const uint64_t bits[8], const sb_lfsr_state *jump) {
    grng_word_pair columns[5] = {{0}}; /* the 128-bit sums that start at words 3 to 7 */
    for (int c = 0; c < 5; c++)
        for (int j = 0; j < 4; j++) columns[c] ^= carryless_product(bits[3 + c - j], jump->word[j]);
    sb_lfsr_state result;
    for (int w = 0; w < 4; w++) result.word[w] = columns[w + 1][0] ^ columns[w][1];
    return result;
}
