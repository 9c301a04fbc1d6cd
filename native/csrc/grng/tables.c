/* The tables of grng/path.h. They are filled when the core is loaded, so no call pays to check for them. */
#include "grng/path.h"

uint64_t sb_grng_carry_quotient[1024];
sb_lfsr_state sb_grng_jumps[GRNG_PLACES][GRNG_BASE];

/* Here a state's 256 bits are the coefficients of a polynomial modulo z^256 + f. */
typedef sb_lfsr_state polynomial;

static polynomial times_z(polynomial a) {
    uint64_t overflow = a.word[3] >> 63;
    for (int w = 3; w > 0; w--) a.word[w] = funnel(a.word[w], a.word[w - 1], 1);
    a.word[0] = a.word[0] << 1 ^ feedback_low(overflow);
    return a;
}

static polynomial over_z(polynomial a) {
    uint64_t odd = a.word[0] & 1;
    a.word[0] ^= feedback_low(odd);
    for (int w = 0; w < 3; w++) a.word[w] = funnel(a.word[w + 1], a.word[w], 63);
    a.word[3] = funnel(odd, a.word[3], 63);
    return a;
}

static polynomial product(polynomial a, polynomial b) {
    polynomial sum = {{0}};
    for (int bit = 0; bit < 256; bit++, a = times_z(a)) {
        uint64_t present = -(b.word[bit / 64] >> bit % 64 & 1);
        for (int w = 0; w < 4; w++) sum.word[w] ^= a.word[w] & present;
    }
    return sum;
}

__attribute__((constructor)) static void fill_tables(void) {
    for (uint64_t top = 0; top < 1024; top++)
        sb_grng_carry_quotient[top] = divide_by_squares(feedback_high(top << 54));

    const polynomial one = {{1}};
    const int half = GRNG_BASE / 2;
    polynomial ahead = one, back = one; /* what the digits 1 and -1 are worth in this place */
    for (int shift = 0; shift < GRNG_STRIDE; shift++) {
        ahead = times_z(ahead);
        back = over_z(back);
    }
    for (int place = 0; place < GRNG_PLACES; place++) {
        polynomial *jump = sb_grng_jumps[place] + half;
        jump[0] = one;
        for (int digit = 1; digit < half; digit++) jump[digit] = product(jump[digit - 1], ahead);
        for (int digit = -1; digit >= -half; digit--) jump[digit] = product(jump[digit + 1], back);
        ahead = product(jump[half - 1], ahead);
        ahead = product(ahead, ahead);
        back = product(jump[-half], jump[-half]);
    }
}
