/* One channel's controller: open page, first ready first served over a queue of four bursts.
 *
 * `issue_next` is the specification, one command a call. `stream` gives the same result in closed form
 * for the common case. Everything is static so that the address walker in ddr3/ddr3.c can inline it. */
#ifndef SHIFTBNN_DDR3_CONTROLLER_H
#define SHIFTBNN_DDR3_CONTROLLER_H

#include <stdbool.h>
#include <stdint.h>

#include "ddr3/ddr3.h"

#define NEVER INT64_MAX
#define CLOSED (-1)
#define UNORDERED (INT64_MIN / 2) /* a burst address that stays negative however far it counts up */
#define ROW_HIT_CAP 4             /* after this many hits a row no longer holds off an older miss */

static inline int64_t max64(int64_t a, int64_t b) { return a > b ? a : b; }
static inline int64_t min64(int64_t a, int64_t b) { return a < b ? a : b; }

/* Field by field: copying the struct whole would stall on loads wider than the stores just before. */
static inline void place(ddr3_burst *slot, const ddr3_burst *burst, int64_t bursts_on)
{
    slot->row = burst->row;
    slot->address = burst->address + bursts_on;
    slot->bank = burst->bank;
    slot->write = burst->write;
    slot->tag = burst->tag;
}

/* ---- What each command does to the state ---- */

static inline int64_t earliest_activate(const ddr3_channel *ch, const ddr3_bank *bank)
{
    return max64(bank->activate_ready, ch->activate_ready);
}

static inline void activate(const ddr3_timing *t, ddr3_channel *ch, const ddr3_burst *burst, int64_t at)
{
    ddr3_bank *bank = &ch->banks[burst->bank];
    bank->open_row = burst->row;
    bank->hits = 0;
    bank->column_ready = at + t->rcd;
    bank->precharge_ready = at + t->ras;
    ch->four_activates_ready[ch->counters.activates++ & 3] = at + t->faw;
    ch->activate_ready = max64(at + t->rrd, ch->four_activates_ready[ch->counters.activates & 3]);
    ch->outcomes[burst->tag].activates++;
    if (ch->open_banks++ == 0)
        ch->active_since = at;
}

static inline void precharge(const ddr3_timing *t, ddr3_channel *ch, ddr3_bank *bank, int64_t at)
{
    bank->open_row = CLOSED;
    bank->activate_ready = ch->refresh_ready = at + t->rp;
    if (--ch->open_banks == 0)
        ch->counters.active_cycles += at - ch->active_since;
}

/* The effect on their bank and their transfer of `count` like bursts, the last one issued `at`. */
static inline void retire(const ddr3_timing *t, ddr3_channel *ch, const ddr3_burst *burst, int64_t count,
                          int64_t at)
{
    ddr3_bank *bank = &ch->banks[burst->bank];
    bank->hits += count;
    bank->precharge_ready = max64(bank->precharge_ready, at + t->to_precharge[burst->write]);
    ch->outcomes[burst->tag].end = at + t->to_data_end[burst->write];
}

static inline void occupy_bus(const ddr3_timing *t, ddr3_channel *ch, int write, int64_t count, int64_t at)
{
    ch->counters.bursts[write] += count;
    ch->column_ready[write] = at + t->ccd;
    ch->column_ready[!write] = at + t->to_other_direction[write];
}

static inline void refresh(const ddr3_timing *t, ddr3_channel *ch, int64_t count, int64_t at)
{
    ch->counters.refreshes += count;
    ch->refresh_due += count * t->refi;
    ch->refresh_ready = at + t->rfc;
    ch->activate_ready = max64(ch->activate_ready, at + t->rfc);
    ch->clock = at;
}

/* ---- Refresh ---- */

/* An idle controller sees a refresh coming and has its rows closed in time. So the state after an idle
 * refresh does not depend on the traffic before it, and any number of them is one step. */
static bool refresh_on_time(const ddr3_timing *t, ddr3_channel *ch, int64_t until)
{
    int64_t due = ch->refresh_due;
    if (ch->queued || ch->clock >= due || ch->refresh_ready > due)
        return false;
    for (int i = 0; i < DDR3_BANKS; i++)
        if (ch->banks[i].open_row != CLOSED && ch->banks[i].precharge_ready + t->rp > due)
            return false;
    for (int i = 0; i < DDR3_BANKS; i++)
        if (ch->banks[i].open_row != CLOSED)
            precharge(t, ch, &ch->banks[i], due);
    int64_t more = (until - due) / t->refi;
    refresh(t, ch, more + 1, due + more * t->refi);
    return true;
}

/* A due refresh stops all else: the open banks are precharged one by one, then it issues. */
static bool issue_for_refresh(const ddr3_timing *t, ddr3_channel *ch, int64_t until)
{
    if (ch->refresh_due > until)
        return false;
    if (refresh_on_time(t, ch, until))
        return true;
    int64_t from = max64(ch->clock + 1, ch->refresh_due);
    int64_t at = ch->open_banks ? NEVER : max64(from, ch->refresh_ready);
    ddr3_bank *first = 0;
    for (ddr3_bank *bank = ch->banks; bank < ch->banks + DDR3_BANKS && at > from; bank++)
        if (bank->open_row != CLOSED && max64(from, bank->precharge_ready) < at) {
            at = max64(from, bank->precharge_ready);
            first = bank;
        }
    if (at > until)
        return false;
    if (first)
        precharge(t, ch, first, at);
    else
        refresh(t, ch, 1, at);
    ch->clock = at;
    ch->streaming = false;
    return true;
}

/* ---- Scheduling, a command at a time ---- */

static inline bool would_pass_its_address(const ddr3_channel *ch, int index)
{
    if (ch->queue[index].address < 0)
        return false;
    for (int i = 0; i < index; i++)
        if (ch->queue[i].address == ch->queue[index].address)
            return true;
    return false;
}

static inline bool row_is_still_wanted(const ddr3_channel *ch, int index, const ddr3_bank *bank)
{
    if (bank->hits >= ROW_HIT_CAP)
        return false;
    for (int i = index + 1; i < ch->queued; i++)
        if (ch->queue[i].row == bank->open_row)
            return true;
    return false;
}

/* Issues the command that is ready first, the oldest burst's on a tie, unless that is after `until`. */
static inline bool issue_next(const ddr3_timing *t, ddr3_channel *ch, int64_t until)
{
    if (ch->clock >= ch->refresh_due)
        return issue_for_refresh(t, ch, until);
    int64_t at = NEVER;
    int chosen = 0;
    unsigned banks_of_older = 0;
    for (int i = 0; i < ch->queued; i++) {
        const ddr3_burst *burst = &ch->queue[i];
        const ddr3_bank *bank = &ch->banks[burst->bank];
        bool follows = banks_of_older >> burst->bank & 1;
        int64_t ready = NEVER;
        if (bank->open_row == burst->row) {
            if (!follows || !would_pass_its_address(ch, i))
                ready = max64(bank->column_ready, ch->column_ready[burst->write]);
        } else if (bank->open_row == CLOSED) {
            ready = earliest_activate(ch, bank);
        } else if (!follows && !row_is_still_wanted(ch, i, bank)) {
            ready = bank->precharge_ready;
        }
        ready = max64(ready, ch->clock + 1);
        chosen = ready < at ? i : chosen;
        at = min64(at, ready);
        banks_of_older |= 1u << burst->bank;
    }
    if (at >= ch->refresh_due)
        return issue_for_refresh(t, ch, until);
    if (at > until)
        return false;

    const ddr3_burst *burst = &ch->queue[chosen];
    ddr3_bank *bank = &ch->banks[burst->bank];
    if (bank->open_row == burst->row) {
        retire(t, ch, burst, 1, at);
        occupy_bus(t, ch, burst->write, 1, at);
        ch->queued--;
        for (int i = 0; i < DDR3_QUEUE - 1; i++)
            place(&ch->queue[i], &ch->queue[i + (i >= chosen)], 0);
    } else if (bank->open_row == CLOSED) {
        activate(t, ch, burst, at);
    } else {
        precharge(t, ch, bank, at);
    }
    ch->clock = at;
    ch->streaming = false;
    return true;
}

static void run_until(const ddr3_timing *t, ddr3_channel *ch, int64_t cycle)
{
    while (ch->clock < cycle && issue_next(t, ch, min64(cycle, ch->horizon - 1)))
        ;
    ch->clock = max64(ch->clock, cycle);
}

/* Issues commands until at most `queued` bursts wait. False if the horizon comes first. */
static bool drain_to(const ddr3_timing *t, ddr3_channel *ch, int queued)
{
    while (ch->queued > queued)
        if (!issue_next(t, ch, ch->horizon - 1))
            return false;
    return true;
}

/* ---- The closed form ---- */

static inline void detect_streaming(const ddr3_timing *t, ddr3_channel *ch)
{
    if (ch->queued < DDR3_QUEUE)
        return;
    int write = ch->queue[0].write;
    int64_t first = max64(ch->column_ready[write], ch->clock + 1);
    for (int i = DDR3_QUEUE - 1; i >= 0; i--) {
        const ddr3_burst *burst = &ch->queue[i];
        const ddr3_bank *bank = &ch->banks[burst->bank];
        if (bank->open_row != burst->row || burst->write != write || bank->column_ready > first + i * t->ccd)
            return;
    }
    ch->column_ready[write] = first;
    ch->streaming = true;
}

/* The queued bursts are older, so they keep their cycles on the command bus. */
static inline int64_t between_queued(const ddr3_timing *t, int64_t first, int64_t cycle)
{
    bool taken = false;
    for (int i = 0; i < DDR3_QUEUE; i++)
        taken |= cycle == first + i * t->ccd;
    return cycle + taken;
}

/* Opens `next`'s row behind the queued bursts, given that enough of its own follow to fill the queue.
 * Returns the cycle of its first burst, or NEVER, having changed nothing, if that is not before `limit`. */
static inline int64_t open_row_ahead(const ddr3_timing *t, ddr3_channel *ch, const ddr3_burst *next,
                                     int64_t limit)
{
    ddr3_bank *bank = &ch->banks[next->bank];
    int64_t first = ch->column_ready[next->write];
    int64_t close_at = max64(first, bank->precharge_ready);
    int64_t open_at = max64(first, earliest_activate(ch, bank));
    if (bank->open_row != CLOSED) {
        for (int i = 0; i < DDR3_QUEUE; i++)
            if (ch->queue[i].bank == next->bank)
                close_at = max64(close_at, first + i * t->ccd + t->to_precharge[next->write]);
        close_at = between_queued(t, first, close_at);
        open_at = max64(open_at, close_at + t->rp);
    }
    open_at = between_queued(t, first, open_at);
    int64_t start = max64(first + DDR3_QUEUE * t->ccd, open_at + t->rcd);
    if (start >= limit)
        return NEVER;

    for (int i = 0; i < DDR3_QUEUE; i++)
        retire(t, ch, &ch->queue[i], 1, first + i * t->ccd);
    if (bank->open_row != CLOSED)
        precharge(t, ch, bank, close_at);
    activate(t, ch, next, open_at);
    ch->admitted_at = first + (DDR3_QUEUE - 1) * t->ccd;
    ch->clock = max64(ch->admitted_at, open_at);
    occupy_bus(t, ch, next->write, DDR3_QUEUE, ch->admitted_at);
    ch->column_ready[next->write] = start;
    for (int i = 0; i < DDR3_QUEUE; i++)
        place(&ch->queue[i], next, i);
    return start;
}

/* Admits up to `count` bursts of one row into a streaming queue, and returns how many. */
static inline int64_t stream(const ddr3_timing *t, ddr3_channel *ch, ddr3_burst next, int64_t count)
{
    int64_t limit = min64(ch->refresh_due, ch->horizon);
    int64_t opening = 0;
    if (ch->banks[next.bank].open_row != next.row) {
        if (count < DDR3_QUEUE || open_row_ahead(t, ch, &next, limit) == NEVER)
            return 0;
        opening = DDR3_QUEUE;
        count -= opening;
        next.address += opening;
    }
    int64_t first = ch->column_ready[next.write];
    if (count == 0 || first >= limit)
        return opening;
    if (first + (count - 1) * t->ccd >= limit)
        count = (limit - 1 - first) / t->ccd + 1;
    int64_t last = first + (count - 1) * t->ccd;

    for (int i = 0; i < DDR3_QUEUE && i < count; i++)
        retire(t, ch, &ch->queue[i], 1, first + i * t->ccd);
    if (count > DDR3_QUEUE)
        retire(t, ch, &next, count - DDR3_QUEUE, last);
    for (int i = 0; i < DDR3_QUEUE; i++)
        if (i + count < DDR3_QUEUE)
            place(&ch->queue[i], &ch->queue[i + count], 0);
        else
            place(&ch->queue[i], &next, i + count - DDR3_QUEUE);
    occupy_bus(t, ch, next.write, count, last);
    ch->clock = ch->admitted_at = last;
    return opening + count;
}

/* Admits `count` bursts of one row: one a cycle at most, each as soon as the queue has room. */
static void admit(const ddr3_timing *t, ddr3_channel *ch, const ddr3_burst *first, int64_t count)
{
    ddr3_burst next;
    place(&next, first, 0);
    while (count > 0) {
        int64_t taken = ch->streaming && ch->queue[0].write == next.write ? stream(t, ch, next, count) : 0;
        if (!taken) {
            if (!drain_to(t, ch, DDR3_QUEUE - 1))
                return;
            if (ch->clock <= ch->admitted_at)
                run_until(t, ch, ch->admitted_at + 1);
            ch->admitted_at = ch->clock;
            place(&ch->queue[ch->queued++], &next, 0);
            detect_streaming(t, ch);
            taken = 1;
        }
        count -= taken;
        next.address += taken;
    }
}

#endif
