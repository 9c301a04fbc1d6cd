/* Walks a transfer's addresses: deals them to the channels, and gathers each channel's into rows. */
#include <string.h>

#include "ddr3/controller.h"

#define BURST_BITS 6

/* One channel's view of the transfer being walked. */
typedef struct {
    ddr3_channel *channel;
    ddr3_burst first;   /* of the gathered bursts, which all lie in one row */
    int64_t gathered;
    int64_t last_burst; /* a run that starts in the burst where the one before ended shares it */
    int64_t bytes, bursts;
} lane;

typedef struct {
    const ddr3_device *device;
    const ddr3_transfer *transfer;
    bool strided;
    lane lanes[DDR3_MAX_CHANNELS];
} walk;

/* Each group of `channels` blocks has one block on every channel. The group's first block goes to the
 * channel given by the XOR of the group number's digits, which spreads power-of-two strides evenly. */
static inline unsigned first_channel(uint64_t group, unsigned channels)
{
    if (channels <= 2)
        return (unsigned)__builtin_parityll(group) % channels;
    unsigned digit_bits = 32 - (unsigned)__builtin_clz(channels - 1);
    for (unsigned shift = digit_bits; shift < 64; shift *= 2)
        group ^= group >> shift;
    return (unsigned)(group & ((1u << digit_bits) - 1)) % channels;
}

/* How many of the bytes below `address` lie on `channel`. */
static inline int64_t bytes_below(int64_t address, unsigned channel, unsigned channels, int interleave_bits)
{
    uint64_t group = (uint64_t)(address >> interleave_bits) / channels;
    uint64_t block = group * channels + (channel + channels - first_channel(group, channels)) % channels;
    int64_t within = address - (int64_t)(block << interleave_bits);
    return (int64_t)(group << interleave_bits) + max64(0, min64(within, INT64_C(1) << interleave_bits));
}

static unsigned queued_tags(const ddr3_channel *ch)
{
    unsigned used = 0;
    for (int i = 0; i < ch->queued; i++)
        used |= 1u << ch->queue[i].tag;
    return used;
}

static inline void flush(const walk *w, lane *l)
{
    admit(&w->device->timing, l->channel, &l->first, l->gathered);
    l->bursts += l->gathered;
}

static void gather_new_rows(const walk *w, lane *l, int64_t burst, int64_t last)
{
    const ddr3_device *device = w->device;
    while (burst <= last) {
        int64_t row = burst >> device->column_bits;
        if (row != l->first.row) {
            flush(w, l);
            l->first.row = row;
            l->first.bank = (int)(row >> device->bank_shift) & (DDR3_BANKS - 1);
            l->first.address = w->strided ? UNORDERED : burst;
            l->gathered = 0;
        }
        int64_t stop = min64(last + 1, (row + 1) << device->column_bits);
        l->gathered += stop - burst;
        burst = stop;
    }
}

/* Takes the bytes from `start` to `end` of the lane's own address space. */
static inline void gather(const walk *w, lane *l, int64_t start, int64_t end, int column_bits)
{
    int64_t burst = start >> BURST_BITS, last = (end - 1) >> BURST_BITS;
    bool same_row = (burst >> column_bits == l->first.row) & (last >> column_bits == l->first.row);
    burst += burst == l->last_burst;
    l->last_burst = last;
    l->bytes += end - start;
    if (same_row)
        l->gathered += last + 1 - burst;
    else
        gather_new_rows(w, l, burst, last);
}

/* Always inlined, so that a constant `channels` turns the divisions into shifts. */
static inline __attribute__((always_inline)) void walk_runs(walk *w, unsigned channels)
{
    const ddr3_transfer x = *w->transfer;
    const int interleave_bits = w->device->interleave_bits, column_bits = w->device->column_bits;
    const int64_t block_bytes = INT64_C(1) << interleave_bits;
    const bool long_runs = x.run_bytes > channels * block_bytes;
    for (int64_t i = 0; i < x.count[0]; i++)
        for (int64_t j = 0; j < x.count[1]; j++)
            for (int64_t k = 0; k < x.count[2]; k++) {
                int64_t start = x.address + i * x.stride[0] + j * x.stride[1] + k * x.stride[2];
                int64_t end = start + x.run_bytes;
                if (long_runs) {
                    for (unsigned c = 0; c < channels; c++) {
                        int64_t from = bytes_below(start, c, channels, interleave_bits);
                        int64_t to = bytes_below(end, c, channels, interleave_bits);
                        if (from < to)
                            gather(w, &w->lanes[c], from, to, column_bits);
                    }
                    continue;
                }
                do {
                    uint64_t block = (uint64_t)start >> interleave_bits, group = block / channels;
                    unsigned c = (unsigned)(block % channels + first_channel(group, channels)) % channels;
                    int64_t within = start & (block_bytes - 1);
                    int64_t from = (int64_t)(group << interleave_bits) + within;
                    int64_t bytes = min64(end - start, block_bytes - within);
                    gather(w, &w->lanes[c], from, from + bytes, column_bits);
                    start += bytes;
                } while (start < end);
            }
}

/* The channel itself stops at the last admission, since a later arrival may join the queued bursts. */
static void forecast(const ddr3_timing *t, const lane *l, unsigned earlier_tags, ddr3_share *share)
{
    ddr3_channel alone = *l->channel;
    drain_to(t, &alone, 0);
    share->bursts = l->bursts;
    share->tag = l->first.tag;
    share->revised = 0;
    for (int tag = 0; tag < DDR3_TAGS; tag++)
        if (earlier_tags >> tag & 1 &&
            memcmp(&share->forecast[tag], &alone.outcomes[tag], sizeof(ddr3_outcome)))
            share->revised |= 1 << tag;
    memcpy(share->forecast, alone.outcomes, sizeof share->forecast);
}

void ddr3_reset(const ddr3_device *device, ddr3_channel *channels)
{
    for (ddr3_channel *ch = channels; ch < channels + device->channels; ch++) {
        *ch = (ddr3_channel){.horizon = NEVER, .admitted_at = -1, .refresh_due = device->timing.refi};
        for (int i = 0; i < DDR3_BANKS; i++)
            ch->banks[i].open_row = CLOSED;
    }
}

void ddr3_submit(const ddr3_device *device, ddr3_channel *channels, const ddr3_transfer *transfer,
                 ddr3_share *shares)
{
    walk w;
    unsigned earlier_tags[DDR3_MAX_CHANNELS];
    w.device = device;
    w.transfer = transfer;
    w.strided = transfer->count[0] > 1 || transfer->count[1] > 1 || transfer->count[2] > 1;
    for (int c = 0; c < device->channels; c++) {
        ddr3_channel *ch = &channels[c];
        run_until(&device->timing, ch, transfer->arrival);
        earlier_tags[c] = queued_tags(ch);
        short tag = (short)__builtin_ctz(~earlier_tags[c]);
        ch->outcomes[tag] = (ddr3_outcome){0, 0};
        ddr3_burst none = {.row = CLOSED, .write = (short)transfer->write, .tag = tag};
        w.lanes[c] = (lane){.channel = ch, .first = none, .last_burst = -1};
    }
    if (device->channels == 2)
        walk_runs(&w, 2);
    else
        walk_runs(&w, (unsigned)device->channels);
    for (int c = 0; c < device->channels; c++) {
        shares[c].bytes = w.lanes[c].bytes;
        if (shares[c].bytes) {
            flush(&w, &w.lanes[c]);
            forecast(&device->timing, &w.lanes[c], earlier_tags[c], &shares[c]);
        }
    }
}

void ddr3_count(const ddr3_device *device, ddr3_channel *channels, ddr3_counters *total)
{
    *total = (ddr3_counters){0};
    for (ddr3_channel *ch = channels; ch < channels + device->channels; ch++) {
        run_until(&device->timing, ch, ch->horizon - 1);
        total->activates += ch->counters.activates;
        total->bursts[0] += ch->counters.bursts[0];
        total->bursts[1] += ch->counters.bursts[1];
        total->refreshes += ch->counters.refreshes;
        total->active_cycles += ch->counters.active_cycles;
        if (ch->open_banks)
            total->active_cycles += ch->horizon - ch->active_since;
    }
}
