#include "grng/lfsr.h"

#include <string.h>

/* Register R(i), counted from 1 as in the paper. */
static int get(const sb_lfsr_state *state, int i) {
    return (int)(state->word[(i - 1) / 64] >> (i - 1) % 64 & 1);
}

static void set(sb_lfsr_state *state, int i, int bit) {
    state->word[(i - 1) / 64] ^= (uint64_t)(get(state, i) ^ bit) << (i - 1) % 64;
}

int sb_lfsr_init(sb_lfsr *lfsr, int width, const uint16_t *taps, size_t tap_count,
                 const sb_lfsr_state *state) {
    if (width < 1 || width > SB_LFSR_MAX_WIDTH || tap_count < 1 || tap_count > (size_t)width) return 0;
    for (size_t t = 0; t < tap_count; t++)
        if (taps[t] <= (t ? taps[t - 1] : 0)) return 0;
    if (taps[tap_count - 1] != width) return 0; /* the tail's bit would be lost for good */

    int ones = 0;
    for (int i = 1; i <= SB_LFSR_MAX_WIDTH; i++) {
        if (i > width && get(state, i)) return 0;
        ones += get(state, i);
    }
    if (ones == 0) return 0;

    lfsr->state = *state;
    lfsr->width = width;
    lfsr->ones = ones;
    lfsr->tap_count = (int)tap_count;
    memcpy(lfsr->taps, taps, tap_count * sizeof *taps);
    return 1;
}

/* R1 takes the XOR of the taps; every other register takes its left neighbour. */
static void shift_forward(sb_lfsr *lfsr) {
    sb_lfsr_state *state = &lfsr->state;
    int leaving = get(state, lfsr->width), entering = 0;
    for (int t = 0; t < lfsr->tap_count; t++) entering ^= get(state, lfsr->taps[t]);

    set(state, lfsr->width, 0);
    for (int w = 3; w > 0; w--) state->word[w] = state->word[w] << 1 | state->word[w - 1] >> 63;
    state->word[0] <<= 1;
    set(state, 1, entering);
    lfsr->ones += entering - leaving;
}

/* The tail takes the XOR of R1 and each other tap's right neighbour; the rest take their right neighbour. */
static void shift_backward(sb_lfsr *lfsr) {
    sb_lfsr_state *state = &lfsr->state;
    int leaving = get(state, 1), entering = leaving;
    for (int t = 0; t < lfsr->tap_count - 1; t++) entering ^= get(state, lfsr->taps[t] + 1);

    for (int w = 0; w < 3; w++) state->word[w] = state->word[w] >> 1 | state->word[w + 1] << 63;
    state->word[3] >>= 1;
    set(state, lfsr->width, entering);
    lfsr->ones += entering - leaving;
}

void sb_lfsr_shift(sb_lfsr *lfsr, sb_lfsr_mode mode) {
    if (mode == SB_LFSR_FORWARD) shift_forward(lfsr);
    if (mode == SB_LFSR_BACKWARD) shift_backward(lfsr);
}

static int16_t epsilon(const sb_lfsr *lfsr, int decorrelate) {
    int centred = lfsr->ones - lfsr->width / 2;
    int negated = decorrelate && get(&lfsr->state, 1) != get(&lfsr->state, 101);
    return (int16_t)(negated ? -centred : centred);
}

void sb_lfsr_forward(sb_lfsr *lfsr, size_t count, int decorrelate, int16_t *eps) {
    for (size_t i = 0; i < count; i++) {
        shift_forward(lfsr);
        eps[i] = epsilon(lfsr, decorrelate);
    }
}

void sb_lfsr_backward(sb_lfsr *lfsr, size_t count, int decorrelate, int16_t *eps) {
    for (size_t i = count; i-- > 0;) {
        eps[i] = epsilon(lfsr, decorrelate);
        shift_backward(lfsr);
    }
}

void sb_lfsr_seek(sb_lfsr *lfsr, int64_t distance) {
    for (; distance > 0; distance--) shift_forward(lfsr);
    for (; distance < 0; distance++) shift_backward(lfsr);
}
