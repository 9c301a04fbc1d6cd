/* The reference LFSR: any width up to 256, any taps, one shift at a time. The fast paths must match it. */
#ifndef SB_LFSR_H
#define SB_LFSR_H

#include "grng/grng.h"

/* Python: begin */
enum { SB_LFSR_MAX_WIDTH = 256 };

typedef enum { SB_LFSR_BACKWARD = -1, SB_LFSR_IDLE = 0, SB_LFSR_FORWARD = 1 } sb_lfsr_mode;

/* Set up by sb_lfsr_init alone. */
typedef struct {
    sb_lfsr_state state;
    int width;
    int ones; /* how many registers hold a 1 */
    int tap_count;
    uint16_t taps[SB_LFSR_MAX_WIDTH]; /* ascending, so the last is the tail, R(width) */
} sb_lfsr;

/* Returns 0, and changes nothing, unless the taps ascend from 1 or more to `width` and the state is
 * a non-zero pattern of `width` bits. */
int sb_lfsr_init(sb_lfsr *lfsr, int width, const uint16_t *taps, size_t tap_count,
                 const sb_lfsr_state *state);

void sb_lfsr_shift(sb_lfsr *lfsr, sb_lfsr_mode mode);

enum { SB_LFSR_REFERENCE = -1 };

/* Python's way to the functions below and to those of grng/grng.h. `path` is SB_LFSR_REFERENCE or an sb_isa.
 * Shifts by `distance` and, unless `eps` is NULL, reads a value for each shift. Returns 0, and changes
 * nothing, if the values do not fit in `eps_bytes` or the path cannot run this LFSR on this machine. */
int sb_lfsr_run(sb_lfsr *lfsr, int path, int64_t distance, int decorrelate, int16_t *eps, size_t eps_bytes);
/* Python: end */

/* As their namesakes in grng/grng.h. An ε is ones - width / 2, and R101 is 0 in an LFSR too short to have one. */
void sb_lfsr_forward(sb_lfsr *lfsr, size_t count, int decorrelate, int16_t *eps);
void sb_lfsr_backward(sb_lfsr *lfsr, size_t count, int decorrelate, int16_t *eps);
void sb_lfsr_seek(sb_lfsr *lfsr, int64_t distance);

#endif
