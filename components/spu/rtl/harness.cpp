// Clocks the Verilated SPU. It moves words through the DMA port and hands over commands, and computes nothing.
//
// One SPU stands for all, a lane after the other. What an SPU would keep from one tile to the next (its GRNGs and
// its partial sums) is therefore put aside between lanes, bit for bit.
#include <cstring>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "Vspu_with_wpb.h"
#include "verilated_syms.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

namespace {
constexpr int LANES = 16, READ_CYCLES = 3, RESET_CYCLES = 16, LFSR_BITS = 256, LFSR_BYTES = LFSR_BITS / 8;
constexpr int TOTAL_BITS = 50;

struct Variable {
    void *data;
    size_t bytes;
};
using Bytes = std::vector<uint8_t>;
}  // namespace

// `count` words that lie `stride` apart in the caller's array, and `step` apart in a buffer.
struct Run {
    int64_t first, stride, count, base, step;
};

struct Outcome {
    int64_t cycles, grngs_lost, sums_overflow, saturations[4], events[3];
};

struct Spu {
    VerilatedContext context;
    std::unique_ptr<Vspu_with_wpb> top;
    std::vector<Variable> generators, lfsrs, sum_banks;
    const uint32_t *sum_words;
    std::map<int64_t, Bytes> kept_generators, kept_sums;
#if VM_TRACE
    VerilatedVcdC waveform;
    uint64_t time_ps = 0, half_period_ps = 0;
#endif

    Variable find(const std::string &scope, const char *name) {
        const VerilatedVar *found = context.scopeFind(("TOP.spu_with_wpb.spu." + scope).c_str())->varFind(name);
        return {found->datap(), found->totalSize()};
    }

    void tick([[maybe_unused]] bool recorded = false) {
        for (int level : {0, 1}) {
            top->clk = level;
            top->eval();
#if VM_TRACE
            if (recorded) waveform.dump(time_ps += half_period_ps);
#endif
        }
    }

    void offer(int buffer, bool writes, const Run &run, int64_t done) {
        top->transfer_buffer = buffer;
        top->transfer_writes = writes;
        top->transfer_lanes = (1u << std::min<int64_t>(LANES, run.count - done)) - 1;
        top->transfer_base = run.base + done * run.step;
        top->transfer_step = run.step;
    }

    void rest(int cycles) {
        top->transfer_lanes = 0;
        while (cycles--) tick();
    }
};

static void keep(Bytes &kept, const std::vector<Variable> &variables, size_t most_bytes = SIZE_MAX) {
    kept.clear();
    for (const Variable &each : variables) {
        auto *data = static_cast<const uint8_t *>(each.data);
        kept.insert(kept.end(), data, data + std::min(each.bytes, most_bytes));
    }
}

static void recall(const Bytes &kept, const std::vector<Variable> &variables, size_t most_bytes = SIZE_MAX) {
    size_t done = 0;
    for (const Variable &each : variables) {
        size_t bytes = std::min({each.bytes, most_bytes, kept.size() - done});
        if (bytes) std::memcpy(each.data, kept.data() + done, bytes);
        done += bytes;
    }
}

#pragma GCC visibility push(default)
extern "C" {
Spu *spu_new() {
    auto *spu = new Spu;
    spu->context.traceEverOn(VM_TRACE);
    spu->context.threads(1);
    spu->top = std::make_unique<Vspu_with_wpb>(&spu->context);
    spu->generators.push_back(spu->find("controller.stream_cursor", "lane_context"));
    spu->sum_words = static_cast<const uint32_t *>(spu->find("controller.sum_issue", "address").data);
    for (int lane = 0; lane < LANES; lane++) {
        std::string index = "[" + std::to_string(lane) + "]", grng = "grng_bank.generators" + index + ".grng";
        spu->lfsrs.push_back(spu->find(grng, "lfsr"));
        spu->generators.push_back(spu->lfsrs.back());
        spu->generators.push_back(spu->find(grng, "saved_states"));
        spu->sum_banks.push_back(spu->find("sum_buffer.banks" + index + ".ram", "words"));
    }
    spu->top->reset = 1;
    spu->rest(RESET_CYCLES);
    spu->top->reset = 0;
    return spu;
}

void spu_free(Spu *spu) {
    Verilated::threadContextp(&spu->context);  // scopes leave the thread's context as they go
    spu->top.reset();
    delete spu;
}

void spu_write(Spu *spu, int buffer, const Run *runs, int64_t run_count, const int64_t *words) {
    for (const Run *run = runs; run < runs + run_count; run++)
        for (int64_t done = 0; done < run->count; done += LANES) {
            spu->offer(buffer, true, *run, done);
            for (int64_t lane = 0; lane < LANES && done + lane < run->count; lane++)
                spu->top->transfer_in[lane] =
                    words[run->first + (done + lane) * run->stride] & ((INT64_C(1) << TOTAL_BITS) - 1);
            spu->tick();
        }
    spu->rest(1);
}

void spu_read(Spu *spu, int buffer, const Run *runs, int64_t run_count, int64_t *words) {
    Run asked[READ_CYCLES] = {};
    int turn = 0;
    auto tick = [&](Run next) {
        spu->tick();
        asked[turn] = next;
        turn = (turn + 1) % READ_CYCLES;
        const Run &due = asked[turn];
        for (int64_t lane = 0; lane < due.count; lane++)
            words[due.first + lane * due.stride] =
                static_cast<int64_t>(spu->top->transfer_out[lane] << (64 - TOTAL_BITS)) >> (64 - TOTAL_BITS);
    };
    for (const Run *run = runs; run < runs + run_count; run++)
        for (int64_t done = 0; done < run->count; done += LANES) {
            spu->offer(buffer, false, *run, done);
            tick({run->first + done * run->stride, run->stride, std::min<int64_t>(LANES, run->count - done), 0, 0});
        }
    spu->rest(0);
    for (int cycle = 1; cycle < READ_CYCLES; cycle++) tick({});
    spu->rest(1);
}

void spu_seed(Spu *spu, const uint8_t *states) {
    spu->top->seeds = 1;
    for (int bit = LFSR_BITS - 1; bit >= 0; bit--) {
        spu->top->seed_bits = 0;
        for (int lane = 0; lane < LANES; lane++)
            spu->top->seed_bits |= (states[lane * LFSR_BYTES + bit / 8] >> bit % 8 & 1) << lane;
        spu->tick();
    }
    spu->top->seeds = 0;
    spu->tick();
}

void spu_keep_generators(Spu *spu, int64_t key, uint8_t *states) {
    keep(spu->kept_generators[key], spu->generators);
    for (int lane = 0; lane < LANES; lane++) std::memcpy(states + lane * LFSR_BYTES, spu->lfsrs[lane].data, LFSR_BYTES);
}

void spu_recall_generators(Spu *spu, int64_t key) { recall(spu->kept_generators[key], spu->generators); }

void spu_keep_sums(Spu *spu, int64_t key) {
    keep(spu->kept_sums[key], spu->sum_banks, (*spu->sum_words + LANES - 1) / LANES * sizeof(uint64_t));
}

void spu_recall_sums(Spu *spu, int64_t key) {
    auto kept = spu->kept_sums.extract(key);
    if (kept) recall(kept.mapped(), spu->sum_banks, kept.mapped().size() / LANES);
}

void spu_start(Spu *spu, const uint8_t *command, bool recorded) {
    std::memcpy(spu->top->next_command.data(), command, sizeof spu->top->next_command);
    spu->top->start = 1;
    spu->tick(recorded);
    spu->top->start = 0;
}

// Returns whether the tile has ended. It comes back after `most_cycles`, so that the caller can be interrupted.
bool spu_run(Spu *spu, int64_t most_cycles, bool recorded, Outcome *outcome) {
    for (; spu->top->busy; outcome->cycles++) {
        if (!most_cycles--) return false;
        spu->tick(recorded);
    }
    spu->tick();  // the last saturations reach their counters
    outcome->grngs_lost = spu->top->grngs_lost;
    outcome->sums_overflow = spu->top->sums_overflow;
    for (int kind = 0; kind < 4; kind++) outcome->saturations[kind] = spu->top->saturations[kind];
    for (int kind = 0; kind < 3; kind++) outcome->events[kind] = spu->top->events[kind];
    return true;
}

#if VM_TRACE
void spu_open_waveform(Spu *spu, const char *path, int64_t period_ps) {
    spu->half_period_ps = period_ps / 2;
    spu->top->trace(&spu->waveform, 99);
    spu->waveform.open(path);
}

void spu_flush_waveform(Spu *spu) { spu->waveform.flush(); }
#endif
}
#pragma GCC visibility pop
