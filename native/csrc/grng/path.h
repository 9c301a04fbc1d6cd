/* What the GRNG's fast paths share. They move 64 shifts, one word of the state, at a time.
 *
 * Read a word as a polynomial over GF(2), with bit b the coefficient of z^b. A forward shift multiplies by z,
 * and the taps say that z^256 = f(z) = 1 + z^2 + z^5 + z^10. Within a word, bit 63 is the earliest. */
#ifndef SB_GRNG_PATH_H
#define SB_GRNG_PATH_H

#include "grng/grng.h"

typedef struct {
    void (*forward)(sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps);
    void (*backward)(sb_lfsr_state *state, size_t count, int decorrelate, int16_t *eps);
    void (*seek)(sb_lfsr_state *state, int64_t distance);
} sb_grng_path;

extern const sb_grng_path sb_grng_portable, sb_grng_avx2, sb_grng_avx512, sb_grng_neon;

/* sb_grng_draw_group for up to GRNG_ABREAST generators (grng/abreast.c). */
enum { GRNG_ABREAST = 8 };
void sb_grng_draw_abreast(const sb_grng_group *group, bool is_forward, size_t count, int decorrelate);

#define GRNG_INLINE static inline __attribute__((always_inline))

/* A 128-bit polynomial, lower word first. */
typedef uint64_t grng_word_pair __attribute__((vector_size(16)));

/* All that decides 64 successive ε, with a bit of each word for each shift. */
typedef struct {
    uint64_t entering, leaving;
    uint64_t negated; /* R1 xor R101 after the shift */
    int before;       /* ones - 128 before the first shift */
    int after;        /* and after the last */
} grng_block;

/* The upper word of (high, low) << bits, for 0 < bits < 64. */
GRNG_INLINE uint64_t funnel(uint64_t high, uint64_t low, unsigned bits) {
    return high << bits | low >> (64 - bits);
}

/* The lower and upper words of word · f(z). */
GRNG_INLINE uint64_t feedback_low(uint64_t word) { return word ^ word << 2 ^ word << 5 ^ word << 10; }
GRNG_INLINE uint64_t feedback_high(uint64_t word) { return word >> 62 ^ word >> 59 ^ word >> 54; }

/* Undoes feedback_low. Squaring spreads the taps: f^32 = 1 mod z^64, so 1/f = f · f^2 · f^4 · f^8 · f^16. */
GRNG_INLINE uint64_t divide_by_squares(uint64_t word) {
    word = feedback_low(word);
    word ^= word << 4 ^ word << 10 ^ word << 20;
    word ^= word << 8 ^ word << 20 ^ word << 40;
    word ^= word << 16 ^ word << 40;
    return word ^ word << 32;
}

/* The bits that the next 64 forward shifts put into R1. None reaches a tap in that time. */
GRNG_INLINE uint64_t next_word(sb_lfsr_state state) {
    return feedback_low(state.word[3]) ^ feedback_high(state.word[2]);
}

/* feedback_high(word) / f, indexed by the 10 bits that it depends on: word >> 54. */
extern uint64_t sb_grng_carry_quotient[1024];

/* A far seek writes its distance in strides of 256 shifts, in base 64 with digits from -32 to 31.
 * sb_grng_jumps[place][digit + 32] is z^(256 · digit · 64^place) mod (z^256 + f). */
enum { GRNG_STRIDE = 256, GRNG_BASE = 64, GRNG_PLACES = 10 };
extern sb_lfsr_state sb_grng_jumps[GRNG_PLACES][GRNG_BASE];

#endif
