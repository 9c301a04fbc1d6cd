/* Operations that the paper's SPU lacks. Each file in layers/ offers those of one kind, by name.
 *
 * An operation says which operands it has, and computes one lane's values. The core checks the operands,
 * widens them, and ends the values as it ends any result. */
#ifndef SB_NAMED_H
#define SB_NAMED_H

#include "datapath/tile.h"

/* How much of an operand a tile has. */
typedef enum {
    SB_NONE,
    SB_VALUES,   /* [pixel][channel] */
    SB_CHANNELS, /* as a result, it is a sum over the pixels of all tiles from the `first` to the `last` */
    SB_PIXELS,
    SB_CONSTANTS, /* SB_CONSTANT_BYTES for each channel, which are not widened */
} sb_extent;

enum { SB_CONSTANT_BYTES = 8 };

typedef struct {
    const sb_tile *tile;
    const sb_formats *formats;
    int64_t number, pixels, channels;
    const sb_word *x, *dy, *second;
    const void *constants;
    sb_word *values; /* to be filled; within ±SB_WORD_LIMIT in fixed point */
} sb_lane;

struct sb_operation {
    const char *name;
    void (*run)(const sb_lane *lane);
    bool is_backward;
    sb_extent x, dy, second, result;
    bool x_is_mask, has_own_curve;
    /* A loss has so many 4-byte words of labels for each output, and a report. Its result is optional. */
    int64_t label_words;
    const char *(*label_problem)(const void *labels, int64_t outputs); /* returns NULL, or what is wrong */
    sb_operation *next;
};

void sb_offer_operation(sb_operation *operation);

/* Takes the operation's name, and then its other fields. */
#define SB_OPERATION(called, ...)                                                                            \
    static sb_operation called##_operation = {.name = #called, __VA_ARGS__};                                 \
    SB_ON_LOAD void offer_##called(void) { sb_offer_operation(&called##_operation); }

typedef union {
    int64_t fixed;
    float real;
} sb_sum;

/* For a result of SB_CHANNELS: a channel's sum over the earlier tiles, and its keeping for the later ones. */
sb_sum sb_resume_sum(const sb_lane *lane, int64_t channel);
void sb_suspend_sum(const sb_lane *lane, int64_t channel, sb_sum sum);

/* NULL if no file offers the op's function. */
const sb_operation *sb_find_operation(const sb_op *op);

/* How many words of this extent a lane has. */
SB_INLINE int64_t sb_words_of(const sb_tile *tile, sb_extent extent) {
    int64_t pixels = extent == SB_VALUES || extent == SB_PIXELS ? tile->output_pixels : 1;
    return extent == SB_NONE ? 0 : extent == SB_PIXELS ? pixels : pixels * tile->output_channels;
}

#endif
