/* Where a tile's ε comes from: the right stretch of the right generator, or the SRAM. */
#include <string.h>

#include "kernels/kernels.h"

/* How many of 0 .. count-1 leave `remainder` when divided by `block`. */
static int64_t share_of(int64_t count, int64_t block, int64_t remainder) {
    return block == 1 ? count : (count + block - 1 - remainder) / block;
}

static int64_t generators_per_row(const sb_stream *s) {
    return s->block_inputs * s->block_height * s->block_width;
}

/* The weights of a row that one generator serves. `member` counts among the generators of that row. */
typedef struct {
    int64_t input, height, width; /* the remainders that select it */
    int64_t per_input, per_row;   /* in the layer */
} row_share;

static row_share share_of_row(const sb_tile *tile, int64_t member) {
    const sb_stream *s = &tile->op.stream;
    row_share share = {.input = member / (s->block_height * s->block_width),
                       .height = member / s->block_width % s->block_height,
                       .width = member % s->block_width};
    share.per_input = share_of(tile->op.rows.kernel, s->block_height, share.height) *
                      share_of(tile->op.columns.kernel, s->block_width, share.width);
    share.per_row = share_of(s->layer_inputs, s->block_inputs, share.input) * share.per_input +
                    (s->layer_bias && member == 0);
    return share;
}

static int64_t layer_count(const sb_tile *tile, int64_t generator) {
    const sb_stream *s = &tile->op.stream;
    int64_t members = generators_per_row(s);
    if (generator >= s->block_rows * members) return 0;
    return share_of(s->layer_rows, s->block_rows, generator / members) *
           share_of_row(tile, generator % members).per_row;
}

sb_banks sb_sram_banks(const sb_tile *tile) {
    if (!tile->draws) return (sb_banks){0};
    return (sb_banks){.states = (sb_lfsr_state *)(tile->sram + tile->op.stream.states),
                      .positions = (int64_t *)(tile->sram + tile->op.stream.positions)};
}

static void seek(const sb_tile *tile, const sb_banks *banks, int64_t index, int64_t position) {
    int64_t distance = (int64_t)((uint64_t)position - (uint64_t)banks->positions[index]);
    if (distance) sb_grng_seek(tile->isa, &banks->states[index], distance);
}

void sb_enter_layer(const sb_tile *tile) {
    sb_banks banks = sb_sram_banks(tile);
    int64_t generators = tile->op.stream.generators;
    bool backward = tile->op.source == SB_BACKWARD;
    for (int64_t generator = 0; generator < generators; generator++) {
        int64_t position = backward ? layer_count(tile, generator) : 0;
        for (int64_t index = generator; index < tile->op.lanes * generators; index += generators) {
            if (backward) seek(tile, &banks, index, 0);
            banks.positions[index] = position;
        }
    }
}

void sb_leave_layer(const sb_tile *tile) {
    sb_banks banks = sb_sram_banks(tile);
    int64_t generators = tile->op.stream.generators;
    for (int64_t generator = 0; generator < generators; generator++) {
        int64_t end = layer_count(tile, generator);
        for (int64_t index = generator; index < tile->op.lanes * generators; index += generators) {
            seek(tile, &banks, index, end);
            banks.positions[index] = 0;
        }
    }
}

/* The ε at positions [start, start + count) of one generator, shifting in the op's direction. */
static void draw(const sb_tile *tile, const sb_banks *banks, int64_t index, int64_t start, int64_t count,
                 int16_t *epsilon) {
    if (count == 0) return;
    bool forward = tile->op.source == SB_FORWARD;
    seek(tile, banks, index, forward ? start : start + count);
    (forward ? sb_grng_forward : sb_grng_backward)(tile->isa, &banks->states[index], (size_t)count,
                                                   tile->formats->given.decorrelate, epsilon);
    banks->positions[index] = forward ? start + count : start;
    if (banks->used) banks->used[index] = true;
}

/* One generator's part of each of the tile's rows. */
typedef struct {
    row_share share;
    int64_t first_input;  /* in the tile */
    int64_t start, count; /* among its values for the layer's row; the bias is not counted */
    int16_t *run;
} row_part;

/* Worked out once for an op, as it takes many divisions. */
static const row_part *plan_row(const sb_tile *tile, sb_worker *worker) {
    const sb_stream *s = &tile->op.stream;
    row_part *parts = sb_scratch(worker, SB_ROW_PARTS, generators_per_row(s), sizeof *parts);
    int16_t *run = sb_scratch(worker, SB_EPSILON_RUNS, tile->row_length, sizeof *run);
    if (!parts || !run) return NULL;
    for (int64_t member = 0; !worker->has_row_parts && member < generators_per_row(s); member++) {
        row_share share = share_of_row(tile, member);
        int64_t before = share_of(s->first_input, s->block_inputs, share.input);
        int64_t through = share_of(s->first_input + tile->op.inputs, s->block_inputs, share.input);
        parts[member] = (row_part){.share = share,
                                   .first_input = before * s->block_inputs + share.input - s->first_input,
                                   .start = before * share.per_input,
                                   .count = (through - before) * share.per_input,
                                   .run = run};
        run += parts[member].count + (tile->op.bias && member == 0);
    }
    worker->has_row_parts = true;
    return parts;
}

/* Puts a generator's run in its places in a row, after the `done` inputs that are there already. */
static void scatter(const sb_tile *tile, const row_part *part, int64_t done, int16_t *restrict row) {
    const sb_stream *s = &tile->op.stream;
    int64_t inputs = tile->op.inputs, area = tile->kernel_area, width = tile->op.columns.kernel;
    const int16_t *run = part->run + done * part->share.per_input;
    for (int64_t n = part->first_input + done * s->block_inputs; n < inputs; n += s->block_inputs)
        for (int64_t h = part->share.height; h < tile->op.rows.kernel; h += s->block_height)
            for (int64_t w = part->share.width; w < width; w += s->block_width)
                row[n * area + h * width + w] = *run++;
}

/* Does most of the scattering where four generators take turns at whole kernels, as in the MN mapping.
 * Returns how many turns each had. */
static int64_t interleave_four(const sb_tile *tile, const row_part *parts, int16_t *restrict row) {
    enum { CHUNK = 16 }; /* ε in one fixed-size copy; the next copy overwrites its excess */
    int64_t turns = tile->op.inputs / 4, area = tile->kernel_area;
    const int16_t *runs[4];
    for (int member = 0; member < 4; member++) runs[parts[member].first_input] = parts[member].run;
    if (area == 1) {
        for (int64_t turn = 0; turn < turns; turn++)
            for (int i = 0; i < 4; i++) row[4 * turn + i] = runs[i][turn];
        return turns;
    }
    turns = sb_max(turns - CHUNK / 8, 0); /* the last turns stay exact, to spare the next row */
    for (int64_t turn = 0; turn < turns; turn++)
        for (int i = 0; i < 4; i++, row += area)
            for (int64_t tap = 0; tap < area; tap += CHUNK)
                memcpy(row + tap, runs[i] + turn * area + tap, CHUNK * sizeof *row);
    return turns;
}

/* A row that several generators serve. `turn` is how many of the layer's rows they have served before. */
static void draw_shared_row(const sb_tile *tile, const sb_banks *banks, int64_t first_generator, int64_t turn,
                            const row_part *parts, int16_t *row) {
    int64_t members = generators_per_row(&tile->op.stream);
    for (int64_t member = 0; member < members; member++) {
        const row_part *part = &parts[member];
        draw(tile, banks, first_generator + member, turn * part->share.per_row + part->start,
             part->count + (tile->op.bias && member == 0), part->run);
    }
    int64_t done = members == 4 && tile->op.stream.block_inputs == 4 ? interleave_four(tile, parts, row) : 0;
    for (int64_t member = 0; member < members; member++) scatter(tile, &parts[member], done, row);
    if (tile->op.bias) row[tile->row_length - 1] = parts[0].run[parts[0].count];
}

static bool draw_rows(const sb_tile *tile, sb_worker *worker, const sb_banks *banks, int64_t lane,
                      int64_t first_row, int64_t rows, int16_t *epsilon) {
    const sb_stream *s = &tile->op.stream;
    int64_t members = generators_per_row(s), length = tile->row_length;
    int64_t layer_length = s->layer_inputs * tile->kernel_area + (s->layer_bias != 0);
    bool ascending = tile->op.opcode == SB_CONV_FW;
    first_row += s->first_row;

    bool one_run = members * s->block_rows == 1 && length == layer_length;
    if (one_run && ascending == (tile->op.source == SB_FORWARD)) {
        draw(tile, banks, lane * s->generators, first_row * length, rows * length, epsilon);
        return true;
    }
    const row_part *parts = members > 1 ? plan_row(tile, worker) : NULL;
    if (members > 1 && !parts) return false;
    for (int64_t i = 0; i < rows; i++) {
        int64_t row = ascending ? i : rows - 1 - i, turn = (first_row + row) / s->block_rows;
        int64_t generator = lane * s->generators + (first_row + row) % s->block_rows * members;
        if (members > 1)
            draw_shared_row(tile, banks, generator, turn, parts, epsilon + row * length);
        else
            draw(tile, banks, generator, turn * layer_length + s->first_input * tile->kernel_area, length,
                 epsilon + row * length);
    }
    return true;
}

bool sb_fetch_epsilon(const sb_tile *tile, sb_worker *worker, const sb_banks *banks, int64_t lane,
                      int64_t first_row, int64_t rows, int16_t *epsilon) {
    const sb_formats *f = tile->formats;
    int64_t count = rows * tile->row_length;
    void *stored =
        sb_at(sb_lane_data(tile, &tile->op.epsilon, lane), first_row * tile->row_length, f->element_bytes);
    if (tile->op.source == SB_LOADED) {
        tile->kernels->read_epsilon(f->bits, f->epsilon_limit, stored, epsilon, count);
        return true;
    }
    if (!draw_rows(tile, worker, banks, lane, first_row, rows, epsilon)) return false;
    if (f->bits == 8) tile->kernels->read_epsilon(16, f->epsilon_limit, epsilon, epsilon, count);
    if (stored && tile->op.source == SB_FORWARD)
        tile->kernels->write_epsilon(f->bits, epsilon, stored, count);
    return true;
}
