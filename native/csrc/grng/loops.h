/* The loops of every fast path. A path's file includes this after it has defined:
 *
 *   GRNG_PATH, GRNG_TARGET      the name of its sb_grng_path, and its functions' attributes
 *   WALK_AHEAD, WALK_BACK       the longest seeks for which shifting beats a jump
 *   count_ones(word)
 *   divide(word)                as divide_by_squares
 *   middle_product(bits, jump)  words 4 to 7 of the product of 8 words and 4
 *   expand(block, decorrelate, count, eps)
 *                               writes the block's first `count` values, 1 to 64
 */
#include "grng/path.h"

/* The bits that the last 64 forward shifts dropped from R256: next_word, solved for word 3. Only the
 * look-up waits for the step before, so successive divisions overlap. */
GRNG_TARGET GRNG_INLINE uint64_t previous_word(sb_lfsr_state s) {
    return divide(s.word[0]) ^ sb_grng_carry_quotient[s.word[3] >> 54];
}

GRNG_TARGET GRNG_INLINE sb_lfsr_state word_ahead(sb_lfsr_state s) {
    return (sb_lfsr_state){{next_word(s), s.word[0], s.word[1], s.word[2]}};
}

GRNG_TARGET GRNG_INLINE sb_lfsr_state word_back(sb_lfsr_state s) {
    return (sb_lfsr_state){{s.word[1], s.word[2], s.word[3], previous_word(s)}};
}

/* The state 1 to 63 shifts after `s`, given the word that enters. */
GRNG_TARGET GRNG_INLINE sb_lfsr_state bits_ahead(sb_lfsr_state s, uint64_t entering, unsigned bits) {
    return (sb_lfsr_state){{funnel(s.word[0], entering, bits), funnel(s.word[1], s.word[0], bits),
                            funnel(s.word[2], s.word[1], bits), funnel(s.word[3], s.word[2], bits)}};
}

GRNG_TARGET GRNG_INLINE sb_lfsr_state bits_back(sb_lfsr_state s, unsigned bits) {
    return bits_ahead(word_back(s), s.word[0], 64 - bits);
}

GRNG_TARGET GRNG_INLINE int centred_ones(sb_lfsr_state s) {
    int ones = 0;
    for (int w = 0; w < 4; w++) ones += count_ones(s.word[w]);
    return ones - 128;
}

/* The block that starts from `s`, where ones - 128 is `before`. */
GRNG_TARGET GRNG_INLINE grng_block block_from(sb_lfsr_state s, uint64_t entering, int before) {
    return (grng_block){
        .entering = entering,
        .leaving = s.word[3],
        .negated = entering ^ funnel(s.word[1], s.word[0], 128 - 100), /* R101 is 100 shifts behind R1 */
        .before = before,
        .after = before + count_ones(entering) - count_ones(s.word[3]),
    };
}

/* Both directions put the odd count % 64 values first, where a whole block can be written over them. */
GRNG_TARGET GRNG_INLINE void run_forward(sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps) {
    sb_lfsr_state s = *state;
    unsigned odd = count % 64;
    if (odd) {
        uint64_t entering = next_word(s);
        expand(block_from(s, entering, centred_ones(s)), decorrelate, count < 64 ? odd : 64, eps);
        s = bits_ahead(s, entering, odd);
    }
    int level = centred_ones(s);
    for (size_t i = odd; i < count; i += 64) {
        grng_block block = block_from(s, next_word(s), level);
        expand(block, decorrelate, 64, eps + i);
        level = block.after;
        s = word_ahead(s);
    }
    *state = s;
}

GRNG_TARGET GRNG_INLINE void run_backward(sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps) {
    sb_lfsr_state s = *state;
    unsigned odd = count % 64;
    int level = centred_ones(s);
    for (size_t i = count; i > odd; i -= 64) {
        uint64_t entering = s.word[0];
        s = word_back(s);
        level -= count_ones(entering) - count_ones(s.word[3]);
        expand(block_from(s, entering, level), decorrelate, 64, eps + i - 64);
    }
    if (odd) {
        s = bits_back(s, odd);
        expand(block_from(s, next_word(s), centred_ones(s)), decorrelate, count < 64 ? odd : 64, eps);
    }
    *state = s;
}

/* A constant `decorrelate` gives each setting its own loop. */
GRNG_TARGET static void forward(sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps) {
    if (decorrelate) run_forward(state, count, 1, eps);
    else run_forward(state, count, 0, eps);
}

GRNG_TARGET static void backward(sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps) {
    if (decorrelate) run_backward(state, count, 1, eps);
    else run_backward(state, count, 0, eps);
}

/* If z^d mod (z^256 + f) has the terms z^j, the state d shifts on is the XOR of the states j shifts on.
 * Those are windows on 512 bits of the sequence, so one carry-less product sums them. */
GRNG_TARGET GRNG_INLINE sb_lfsr_state jump_by(sb_lfsr_state s, const sb_lfsr_state *jump) {
    sb_lfsr_state later = word_ahead(word_ahead(word_ahead(word_ahead(s))));
    const uint64_t bits[8] = {later.word[0], later.word[1], later.word[2], later.word[3],
                              s.word[0],     s.word[1],     s.word[2],     s.word[3]};
    return middle_product(bits, jump);
}

GRNG_TARGET static void seek(sb_lfsr_state *state, int64_t distance) {
    sb_lfsr_state s = *state;
    if (distance > WALK_AHEAD || distance < -WALK_BACK) {
        int64_t rest = distance & (GRNG_STRIDE - 1), strides = (distance - rest) / GRNG_STRIDE;
        for (int place = 0; strides != 0; place++) {
            int64_t index = (strides + GRNG_BASE / 2) & (GRNG_BASE - 1), digit = index - GRNG_BASE / 2;
            if (digit != 0) s = jump_by(s, &sb_grng_jumps[place][index]);
            strides = (strides - digit) / GRNG_BASE;
        }
        distance = rest;
    }
    for (; distance < 0; distance += 64) s = word_back(s);
    for (; distance >= 64; distance -= 64) s = word_ahead(s);
    if (distance) s = bits_ahead(s, next_word(s), (unsigned)distance);
    *state = s;
}

const sb_grng_path GRNG_PATH = {forward, backward, seek};
