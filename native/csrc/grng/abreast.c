/* Eight generators abreast, one in each 64-bit lane of AVX-512 with BITALG and VBMI.
 *
 * After shift i of a byte, the state holds the earliest i + 1 bits of the byte that enters and the other bits
 * of the byte that leaves. One count of ones, on top of a base for each byte, therefore gives 64 values. */
#include "grng/path.h"

#if SB_X86
#include <immintrin.h>

#define TARGET __attribute__((target("bmi2,avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512bitalg")))
#define VECTOR TARGET GRNG_INLINE
#define RAW(vector) ((__m512i)(vector))

typedef uint64_t words __attribute__((vector_size(64)));
typedef uint8_t bytes __attribute__((vector_size(64)));
typedef uint16_t halves __attribute__((vector_size(64)));

typedef struct {
    words word[4];
} states;

/* ---- The arithmetic of grng/path.h, on eight words ---- */

VECTOR words funnels(words high, words low, unsigned bits) { return high << bits | low >> (64 - bits); }
VECTOR words feedbacks_low(words w) { return w ^ w << 2 ^ w << 5 ^ w << 10; }
VECTOR words feedbacks_high(words w) { return w >> 62 ^ w >> 59 ^ w >> 54; }
VECTOR words next_words(states s) { return feedbacks_low(s.word[3]) ^ feedbacks_high(s.word[2]); }

VECTOR states words_back(states s) {
    words w = feedbacks_low(s.word[0] ^ feedbacks_high(s.word[3]));
    w ^= w << 4 ^ w << 10 ^ w << 20;
    w ^= w << 8 ^ w << 20 ^ w << 40;
    w ^= w << 16 ^ w << 40;
    return (states){{s.word[1], s.word[2], s.word[3], w ^ w << 32}};
}

VECTOR states bits_ahead(states s, words entering, unsigned bits) {
    return (states){{funnels(s.word[0], entering, bits), funnels(s.word[1], s.word[0], bits),
                     funnels(s.word[2], s.word[1], bits), funnels(s.word[3], s.word[2], bits)}};
}

/* ---- Between [generator][word] in memory and [word][generator] in registers ---- */

VECTOR __m256i *state_of(const sb_grng_group *group, size_t generator) {
    size_t present = generator < group->size ? generator : 0;
    return (__m256i *)(group->states + present * group->state_pitch);
}

VECTOR states load_states(const sb_grng_group *group) {
    __m512i two[4]; /* generators 0 and 2, 1 and 3, 4 and 6, 5 and 7 */
    for (size_t i = 0; i < 4; i++) {
        __m512i lower = _mm512_castsi256_si512(_mm256_loadu_si256(state_of(group, i + (i & 2))));
        two[i] = _mm512_inserti64x4(lower, _mm256_loadu_si256(state_of(group, i + (i & 2) + 2)), 1);
    }
    __m512i even[2] = {_mm512_unpacklo_epi64(two[0], two[1]), _mm512_unpacklo_epi64(two[2], two[3])};
    __m512i odd[2] = {_mm512_unpackhi_epi64(two[0], two[1]), _mm512_unpackhi_epi64(two[2], two[3])};
    return (states){{(words)_mm512_shuffle_i64x2(even[0], even[1], 0x88),
                     (words)_mm512_shuffle_i64x2(odd[0], odd[1], 0x88),
                     (words)_mm512_shuffle_i64x2(even[0], even[1], 0xdd),
                     (words)_mm512_shuffle_i64x2(odd[0], odd[1], 0xdd)}};
}

/* Lanes that stand for no generator are copies of the first, so they store the same state in its place. */
VECTOR void store_states(const sb_grng_group *group, states s) {
    for (size_t four = 0; four < 8; four += 4) {
        words picks = (words){0, 1, 8, 9, 2, 3, 10, 11} + four;
        __m512i even = _mm512_permutex2var_epi64(RAW(s.word[0]), RAW(picks), RAW(s.word[2]));
        __m512i odd = _mm512_permutex2var_epi64(RAW(s.word[1]), RAW(picks), RAW(s.word[3]));
        __m512i two[2] = {_mm512_unpacklo_epi64(even, odd), _mm512_unpackhi_epi64(even, odd)};
        for (size_t i = 0; i < 2; i++) {
            _mm256_storeu_si256(state_of(group, four + i), _mm512_castsi512_si256(two[i]));
            _mm256_storeu_si256(state_of(group, four + i + 2), _mm512_extracti64x4_epi64(two[i], 1));
        }
    }
}

/* ---- Values ---- */

VECTOR bytes ones_in(words w) { return (bytes)_mm512_popcnt_epi8(RAW(w)); }

/* For each byte of a block: the ones of the state outside the bytes that enter and leave, less 1. A state has
 * 1 to 256 ones, so that every sum with a base fits a byte. */
VECTOR words bases(states s, words entering) {
    bytes in = ones_in(entering), out = ones_in(s.word[3]);
    bytes in_last_state = in + ones_in(s.word[0]) + ones_in(s.word[1]) + ones_in(s.word[2]);
    const words lowest_byte = (words){0, 8, 0, 8, 0, 8, 0, 8} * 0x0101010101010101;
    __m512i after =
        _mm512_shuffle_epi8(_mm512_sad_epu8(RAW(in_last_state), RAW((words){0})), RAW(lowest_byte));
    bytes undone = out - in; /* lower bytes are later, so these sums count back from the block's end */
    for (int bits = 8; bits < 64; bits *= 2) undone += (bytes)((words)undone << bits);
    return (words)((bytes)after + undone - out - 1);
}

/* Writes the first `count` values, 1 to 64, of the block that starts from `s`. */
VECTOR void expand(const sb_grng_group *group, states s, words entering, bool decorrelate, unsigned count,
                   size_t first) {
    /* In memory, from where a word reaches all lanes without taking up a vector unit. */
    struct {
        words entering, leaving, base, negated;
    } block;
    block.entering = entering, block.leaving = s.word[3], block.base = bases(s, entering);
    if (decorrelate) block.negated = entering ^ funnels(s.word[1], s.word[0], 128 - 100);
    __asm__("" : "+m"(block));

    /* Lane i has shift i of each byte. Value v is in lane v % 8, at byte 7 - v / 8. */
    const words bits_so_far = (words){0x80, 0xc0, 0xe0, 0xf0, 0xf8, 0xfc, 0xfe, 0xff} * 0x0101010101010101;
    const halves v = {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15,
                      16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31};
    const halves places = v % 8 * 8 + 7 - v / 8;
    const words earliest_first = 0x38393a3b3c3d3e3f - (words){0, 1, 2, 3, 4, 5, 6, 7} * 0x0808080808080808;
    const uint64_t wanted = _bzhi_u64(~(uint64_t)0, count), lower_bytes = 0x5555555555555555;

    int16_t *eps = group->eps + first;
    for (size_t g = 0; g < group->size; g++, eps += group->eps_pitch) {
        words mixed = (bits_so_far & block.entering[g]) | (~bits_so_far & block.leaving[g]);
        bytes ones_less_1 = ones_in(mixed) + (bytes)((words){0} + block.base[g]);
        uint64_t negated = decorrelate ? _mm512_bitshuffle_epi64_mask(RAW((words){0} + block.negated[g]),
                                                                      RAW(earliest_first))
                                       : 0;
        for (unsigned half = 0; half < 2; half++) {
            __m512i sources = RAW(places - (uint16_t)(4 * half));
            __m512i values =
                RAW((halves)_mm512_maskz_permutexvar_epi8(lower_bytes, sources, RAW(ones_less_1)) - 127);
            if (decorrelate)
                values =
                    _mm512_mask_sub_epi16(values, (__mmask32)(negated >> 32 * half), RAW((words){0}), values);
            if (count == 64)
                _mm512_storeu_si512(eps + 32 * half, values);
            else
                _mm512_mask_storeu_epi16(eps + 32 * half, (__mmask32)(wanted >> 32 * half), values);
        }
    }
}

VECTOR void run_forward(sb_grng_group group, size_t count, bool decorrelate) {
    states s = load_states(&group);
    unsigned odd = count % 64;
    for (size_t i = 0; i < count - odd; i += 64) {
        words entering = next_words(s);
        expand(&group, s, entering, decorrelate, 64, i);
        s = (states){{entering, s.word[0], s.word[1], s.word[2]}};
    }
    if (odd) {
        expand(&group, s, next_words(s), decorrelate, odd, count - odd);
        s = bits_ahead(s, next_words(s), odd);
    }
    store_states(&group, s);
}

VECTOR void run_backward(sb_grng_group group, size_t count, bool decorrelate) {
    states s = load_states(&group);
    unsigned odd = count % 64;
    if (odd) s = bits_ahead(words_back(s), s.word[0], 64 - odd);
    states earlier = words_back(s); /* a step early, so that its long chain runs beside the values */
    if (odd) expand(&group, s, next_words(s), decorrelate, odd, count - odd);
    for (size_t i = count - odd; i > 0; i -= 64) {
        words entering = s.word[0];
        s = earlier;
        earlier = words_back(s);
        expand(&group, s, entering, decorrelate, 64, i - 64);
    }
    store_states(&group, s);
}

/* A constant `decorrelate` gives each setting its own loop. */
TARGET void sb_grng_draw_abreast(const sb_grng_group *group, bool is_forward, size_t count, int decorrelate) {
    if (is_forward)
        decorrelate ? run_forward(*group, count, true) : run_forward(*group, count, false);
    else
        decorrelate ? run_backward(*group, count, true) : run_backward(*group, count, false);
}
#endif
