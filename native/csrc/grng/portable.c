/* The fast path for any processor: table look-ups of 8 values, in the compiler's generic vectors. */
#include <string.h>

#include "grng/path.h"

#define GRNG_PATH sb_grng_portable
#define GRNG_TARGET

enum { WALK_AHEAD = 10000, WALK_BACK = 4000 };

typedef int16_t octet __attribute__((vector_size(16)));

/* For the 8 shifts of a byte, earliest first: the ones so far, their total, and -1 for a set bit. */
static octet ones_so_far[256], ones_in_all[256], bit_masks[256];

__attribute__((constructor)) static void fill_byte_tables(void) {
    for (int byte = 0; byte < 256; byte++)
        for (int shift = 0; shift < 8; shift++) {
            ones_so_far[byte][shift] = (int16_t)__builtin_popcount(byte >> (7 - shift));
            ones_in_all[byte][shift] = (int16_t)__builtin_popcount(byte);
            bit_masks[byte][shift] = (int16_t)-(byte >> (7 - shift) & 1);
        }
}

/* The builtin would be a library call where the baseline processor has no instruction for it. */
GRNG_INLINE int count_ones(uint64_t word) {
    word -= word >> 1 & 0x5555555555555555;
    word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
    return (int)(((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56);
}

GRNG_INLINE uint64_t divide(uint64_t word) { return divide_by_squares(word); }

/* Horner's rule over the bit positions, with the jump's four words side by side as a table index. */
static sb_lfsr_state middle_product(const uint64_t bits[8], const sb_lfsr_state *jump) {
    uint64_t choices[16][5] = {{0}}, sum[5] = {0}; /* words 3 to 7 */
    for (int j = 0; j < 4; j++)
        for (int lower = 0; lower < 1 << j; lower++)
            for (int w = 0; w < 5; w++) choices[1 << j | lower][w] = choices[lower][w] ^ bits[3 + w - j];

    for (int bit = 63; bit >= 0; bit--) {
        unsigned choice = 0;
        for (int j = 0; j < 4; j++) choice |= (unsigned)(jump->word[j] >> bit & 1) << j;
        for (int w = 4; w > 0; w--) sum[w] = funnel(sum[w], sum[w - 1], 1) ^ choices[choice][w];
        sum[0] = sum[0] << 1 ^ choices[choice][0];
    }
    return (sb_lfsr_state){{sum[1], sum[2], sum[3], sum[4]}};
}

GRNG_INLINE void expand(grng_block block, int decorrelate, unsigned count, int16_t *eps) {
    octet level = (octet){0} + (int16_t)block.before;
    for (unsigned i = 0; i < count; i += 8) {
        uint8_t entering = (uint8_t)(block.entering >> (56 - i));
        uint8_t leaving = (uint8_t)(block.leaving >> (56 - i));
        octet values = level + ones_so_far[entering] - ones_so_far[leaving];
        level += ones_in_all[entering] - ones_in_all[leaving];
        if (decorrelate) {
            octet negated = bit_masks[(uint8_t)(block.negated >> (56 - i))];
            values = (values ^ negated) - negated;
        }
        if (count - i >= 8) memcpy(eps + i, &values, sizeof values);
        else
            for (unsigned lane = 0; lane < count - i; lane++) eps[i + lane] = values[lane];
    }
}

#include "grng/loops.h"
