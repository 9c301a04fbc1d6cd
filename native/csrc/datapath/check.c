/* Nothing from Python is trusted. After these checks, the kernels need none of their own. */
#include <stdarg.h>
#include <stdio.h>

#include "datapath/named.h"

enum { MAX_LANES = 65536, MAX_CLASSES = 1 << 20, MAX_GENERATORS = 4096, MAX_EXTENT = 1 << 28 };
/* Far above any memory, and low enough that a few such sizes add up without overflow. */
#define HUGE_SIZE (INT64_C(1) << 56)
#define MAX_LAYER_WEIGHTS (INT64_C(1) << 36)

/* For sizes that are not negative. The product stops at HUGE_SIZE. */
static int64_t times(int64_t a, int64_t b) {
    int64_t product;
    return __builtin_mul_overflow(a, b, &product) ? HUGE_SIZE : sb_min(product, HUGE_SIZE);
}

__attribute__((format(printf, 2, 3))) static bool refuse(char *error, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error, SB_ERROR_BYTES, format, arguments);
    va_end(arguments);
    return false;
}

static bool check_range(char *error, const char *owner, const char *name, int64_t value, int64_t low,
                        int64_t high) {
    if (low <= value && value <= high) return true;
    return refuse(error, "%s%s%s is %lld, but must be from %lld to %lld", owner, *owner ? "." : "", name,
                  (long long)value, (long long)low, (long long)high);
}

#define FIELD(owner, record, field, low, high) check_range(error, owner, #field, (record)->field, low, high)

static bool check_span(const char *name, const sb_span *span, char *error) {
    return FIELD(name, span, inputs, 0, MAX_EXTENT) && FIELD(name, span, outputs, 0, MAX_EXTENT) &&
           FIELD(name, span, kernel, 1, MAX_EXTENT) && FIELD(name, span, stride, 1, MAX_EXTENT) &&
           FIELD(name, span, dilation, 1, MAX_EXTENT) && FIELD(name, span, origin, -MAX_EXTENT, MAX_EXTENT);
}

static bool check_kept(const char *name, const sb_span *span, char *error) {
    return FIELD(name, span, kept_first, 0, span->inputs) &&
           FIELD(name, span, kept, 0, span->inputs - span->kept_first);
}

/* ---- Operands ---- */

typedef enum { READ, WRITTEN, SHARED } access;
typedef enum { UNUSED, OPTIONAL, REQUIRED } need;

static need required_if(bool condition) { return condition ? REQUIRED : UNUSED; }
static need optional_if(bool condition) { return condition ? OPTIONAL : UNUSED; }

static bool check_extent(const sb_tile *tile, const char *name, int64_t offset, int64_t bytes,
                         int64_t alignment, char *error) {
    if (offset < 0 || offset > tile->sram_bytes || bytes > tile->sram_bytes - offset)
        return refuse(error, "%s needs %lld bytes at offset %lld, outside the SRAM's %lld bytes", name,
                      (long long)bytes, (long long)offset, (long long)tile->sram_bytes);
    if ((uintptr_t)(tile->sram + offset) & (uintptr_t)(alignment - 1))
        return refuse(error, "%s is not aligned to %lld bytes", name, (long long)alignment);
    return true;
}

/* An operand that the op does not use is made absent, so that nothing unchecked is ever followed. */
static bool check_operand(const sb_tile *tile, const char *name, sb_operand *operand, need needed, access how,
                          int64_t count, int64_t element_bytes, char *error) {
    if (needed == UNUSED) operand->present = false;
    if (!operand->present) return needed != REQUIRED || refuse(error, "%s is missing", name);
    if (!(FIELD(name, operand, lane_stride, 0, HUGE_SIZE) && FIELD(name, operand, share, 1, HUGE_SIZE) &&
          FIELD(name, operand, phase, 0, HUGE_SIZE)))
        return false;
    int64_t lanes = how == SHARED ? 1 : tile->op.lanes, bytes = times(count, element_bytes);
    if (operand->lane_stride & (element_bytes - 1))
        return refuse(error, "%s.lane_stride is not a multiple of %lld bytes", name,
                      (long long)element_bytes);
    if (how == WRITTEN && lanes > 1 && bytes > 0 && (operand->share > 1 || operand->lane_stride < bytes))
        return refuse(error, "%s is written, so its lanes must not overlap", name);
    int64_t last_start = times((operand->phase + lanes - 1) / operand->share, operand->lane_stride);
    return check_extent(tile, name, operand->offset, last_start + bytes, element_bytes, error);
}

#define OPERAND(field, ...) check_operand(tile, #field, &tile->op.field, __VA_ARGS__, error)

/* ---- Weights ---- */

static bool check_positions(const sb_tile *tile, int64_t layer_weights, char *error) {
    const sb_stream *s = &tile->op.stream;
    if (s->enters && tile->op.source == SB_FORWARD) return true;
    const int64_t *positions = (const int64_t *)(tile->sram + s->positions);
    int64_t end = s->enters ? MAX_LAYER_WEIGHTS : layer_weights;
    for (int64_t i = 0; i < tile->op.lanes * s->generators; i++)
        if (!check_range(error, "", "a generator's position", positions[i], 0, end)) return false;
    return true;
}

static bool check_stream(const sb_tile *tile, char *error) {
    const sb_op *op = &tile->op;
    const sb_stream *s = &op->stream;
    if (!s->present) return refuse(error, "stream is missing");
    if (!(FIELD("stream", s, block_rows, 1, MAX_GENERATORS) &&
          FIELD("stream", s, block_inputs, 1, MAX_GENERATORS) &&
          FIELD("stream", s, block_height, 1, MAX_GENERATORS) &&
          FIELD("stream", s, block_width, 1, MAX_GENERATORS)))
        return false;
    int64_t blocks = s->block_rows * s->block_inputs * s->block_height * s->block_width;
    if (!(FIELD("stream", s, generators, blocks, MAX_GENERATORS) &&
          FIELD("stream", s, layer_rows, tile->output_channels, MAX_EXTENT) &&
          FIELD("stream", s, layer_inputs, op->inputs, MAX_EXTENT) &&
          FIELD("stream", s, first_row, 0, s->layer_rows - tile->output_channels) &&
          FIELD("stream", s, first_input, 0, s->layer_inputs - op->inputs)))
        return false;
    if (op->bias && !(s->layer_bias && s->first_input + op->inputs == s->layer_inputs))
        return refuse(error, "only a tile that ends the rows of a layer with biases can hold the bias");
    if (s->leaves && op->source != SB_FORWARD) return refuse(error, "only a FORWARD tile can leave a layer");
    int64_t layer_weights = times(s->layer_rows, times(s->layer_inputs, tile->kernel_area) + 1);
    int64_t count = op->lanes * s->generators;
    return check_range(error, "", "the layer's weight count", layer_weights, 0, MAX_LAYER_WEIGHTS) &&
           check_extent(tile, "stream.states", s->states, count * (int64_t)sizeof(sb_lfsr_state), 8, error) &&
           check_extent(tile, "stream.positions", s->positions, count * 8, 8, error) &&
           check_positions(tile, layer_weights, error);
}

static bool check_weights(sb_tile *tile, char *error) {
    const sb_op *op = &tile->op;
    int64_t element_bytes = tile->formats->element_bytes, wide_bytes = tile->formats->wide_bytes;
    int64_t weights = times(tile->output_channels, tile->row_length);
    bool is_convolution = op->opcode <= SB_CONV_GC, is_gc = op->opcode == SB_CONV_GC;
    bool uses_weights = is_convolution && (!is_gc || op->last);
    bool samples = uses_weights && op->source != SB_NO_EPSILON;
    bool shifts = op->source == SB_FORWARD || op->source == SB_BACKWARD;
    tile->draws = is_convolution && shifts && (uses_weights || op->stream.present);
    bool loads = samples && op->source == SB_LOADED;
    bool uses_sums = is_gc && op->last && (op->continues_sums || !op->updates);
    return OPERAND(mu, required_if(uses_weights), SHARED, weights, element_bytes) &&
           OPERAND(sigma, required_if(samples), SHARED, weights, element_bytes) &&
           OPERAND(epsilon, loads ? REQUIRED : optional_if(samples && op->source == SB_FORWARD),
                   loads ? READ : WRITTEN, weights, element_bytes) &&
           OPERAND(gradient_sums, required_if(uses_sums), SHARED, weights * (samples ? 2 : 1), wide_bytes) &&
           (!tile->draws || check_stream(tile, error));
}

/* ---- Features ---- */

static bool is_single(const sb_span *span) {
    return span->inputs == 1 && span->outputs == 1 && span->kernel == 1 && span->origin == 0;
}

static bool derive_shape(sb_tile *tile, char *error) {
    const sb_op *op = &tile->op;
    bool is_windowless = op->opcode >= SB_ROUTE_FW, is_loss = op->opcode == SB_LOSS;
    tile->is_forward = op->opcode == SB_CONV_FW || op->opcode == SB_MAX_POOL_FW ||
                       op->opcode == SB_AVG_POOL_FW || op->opcode == SB_ROUTE_FW;
    tile->kernel_area = op->rows.kernel * op->columns.kernel;
    tile->output_pixels = is_loss ? 1 : op->rows.outputs * op->columns.outputs;
    tile->input_pixels = is_windowless ? tile->output_pixels : op->rows.inputs * op->columns.inputs;
    tile->output_channels = is_loss ? op->outputs : op->groups * op->outputs;
    tile->input_channels = op->opcode <= SB_CONV_GC ? op->groups * op->inputs : tile->output_channels;
    tile->row_length = times(op->inputs, tile->kernel_area) + (op->bias != 0);
    tile->is_dense = is_single(&op->rows) && is_single(&op->columns);

    bool is_conv_bw = op->opcode == SB_CONV_BW;
    tile->result_channels = is_conv_bw ? tile->input_channels : tile->output_channels;
    tile->result_pixels = is_conv_bw ? tile->input_pixels : tile->output_pixels;
    if (op->opcode == SB_MAX_POOL_BW || op->opcode == SB_AVG_POOL_BW) {
        if (!check_kept("rows", &op->rows, error) || !check_kept("columns", &op->columns, error))
            return false;
        tile->result_pixels = op->rows.kept * op->columns.kept;
    }
    return check_range(error, "", "the input's size", times(tile->input_pixels, tile->input_channels), 0,
                       INT32_MAX) &&
           check_range(error, "", "the output's size", times(tile->output_pixels, tile->output_channels), 0,
                       INT32_MAX);
}

static bool check_features(sb_tile *tile, char *error) {
    const sb_op *op = &tile->op;
    int64_t code = op->opcode, element_bytes = tile->formats->element_bytes;
    bool is_convolution = code <= SB_CONV_GC, is_gc = code == SB_CONV_GC, is_loss = code == SB_LOSS;
    bool only_dy = code == SB_CONV_BW || code == SB_AVG_POOL_BW || code == SB_ROUTE_BW;
    bool has_result = !is_gc && (op->last || !is_convolution);
    int64_t results = tile->result_pixels * tile->result_channels;
    int64_t sums = is_gc ? times(tile->output_channels, tile->row_length) : results;
    return OPERAND(x, required_if(!only_dy), READ, tile->input_pixels * tile->input_channels,
                   element_bytes) &&
           OPERAND(dy, required_if(only_dy || is_gc || code == SB_MAX_POOL_BW), READ,
                   tile->output_pixels * tile->output_channels, element_bytes) &&
           OPERAND(result, is_loss ? OPTIONAL : required_if(has_result), WRITTEN, results, element_bytes) &&
           OPERAND(addend, optional_if(has_result), READ, results, element_bytes) &&
           OPERAND(mask, optional_if(has_result && only_dy), READ, results, element_bytes) &&
           OPERAND(partial_sums, required_if(is_convolution && !(op->first && op->last)), WRITTEN, sums,
                   tile->formats->wide_bytes) &&
           OPERAND(labels, required_if(is_loss), READ, 1, sizeof(int32_t)) &&
           OPERAND(report, required_if(is_loss), WRITTEN, 1 + op->outputs, sizeof(float)) &&
           OPERAND(second, UNUSED, READ, 0, 1);
}

/* ---- Named operations ---- */

static bool find_operation(sb_tile *tile, char *error) {
    const sb_op *op = &tile->op;
    const sb_operation *operation = tile->operation = sb_find_operation(op);
    if (!operation)
        return refuse(error, "the function '%.*s' is unknown", (int)sizeof op->function, op->function);
    if (operation->has_own_curve && !op->own_curve.name[0]) return refuse(error, "own_curve is missing");
    if (operation->label_words && tile->output_pixels != 1) return refuse(error, "a loss takes one pixel");
    tile->is_forward = !operation->is_backward;
    if (operation->result == SB_CHANNELS) tile->result_pixels = 1;
    if (operation->result == SB_PIXELS) tile->result_channels = 1;
    return true;
}

static bool check_named(sb_tile *tile, char *error) {
    if (!find_operation(tile, error)) return false;
    const sb_op *op = &tile->op;
    const sb_operation *named = tile->operation;
    int64_t bytes = tile->formats->element_bytes, results = sb_words_of(tile, named->result);
    bool sums = named->result == SB_CHANNELS, has_result = op->last || !sums, is_loss = named->label_words;
    return OPERAND(x, required_if(named->x), READ, sb_words_of(tile, named->x), bytes) &&
           OPERAND(dy, required_if(named->dy), READ, sb_words_of(tile, named->dy), bytes) &&
           OPERAND(second, required_if(named->second), READ, sb_words_of(tile, named->second),
                   named->second == SB_CONSTANTS ? SB_CONSTANT_BYTES : bytes) &&
           OPERAND(result, is_loss ? OPTIONAL : required_if(has_result), WRITTEN, results, bytes) &&
           OPERAND(addend, optional_if(has_result), READ, results, bytes) &&
           OPERAND(mask, optional_if(has_result && named->is_backward), READ, results, bytes) &&
           OPERAND(partial_sums, required_if(sums && !(op->first && op->last)), WRITTEN, results,
                   tile->formats->wide_bytes) &&
           OPERAND(labels, required_if(is_loss), READ, named->label_words * results, sizeof(float)) &&
           OPERAND(report, required_if(is_loss), WRITTEN, 1 + results, sizeof(float));
}

/* ---- The whole op ---- */

static bool check_labels(const sb_tile *tile, const void *labels, char *error) {
    if (!tile->operation)
        return check_range(error, "", "a label", *(const int32_t *)labels, -1, tile->op.outputs - 1);
    const char *problem = tile->operation->label_problem(labels, tile->output_channels);
    return !problem || refuse(error, "%s", problem);
}

static bool check_fields(const sb_op *op, char *error) {
    if (!(op->low <= op->high)) return refuse(error, "low must not be above high");
    return FIELD("", op, opcode, SB_CONV_FW, SB_NAMED) && FIELD("", op, source, SB_NO_EPSILON, SB_LOADED) &&
           FIELD("", op, lanes, 1, MAX_LANES) && FIELD("", op, groups, 1, MAX_EXTENT) &&
           FIELD("", op, outputs, 1, op->opcode == SB_LOSS ? MAX_CLASSES : MAX_EXTENT) &&
           FIELD("", op, inputs, op->opcode <= SB_CONV_GC, MAX_EXTENT) &&
           check_span("rows", &op->rows, error) && check_span("columns", &op->columns, error);
}

sb_status sb_check_tile(sb_tile *tile, char *error) {
    const sb_op *op = &tile->op;
    if (!(check_fields(op, error) && derive_shape(tile, error) &&
          (op->opcode == SB_NAMED ? check_named : check_features)(tile, error) && check_weights(tile, error)))
        return SB_MALFORMED;
    for (int64_t lane = 0; op->labels.present && lane < op->lanes; lane++)
        if (!check_labels(tile, sb_lane_data(tile, &op->labels, lane), error)) return SB_BAD_LABEL;
    return SB_OK;
}

bool sb_check_copy(const sb_copy *copy, int64_t sram_bytes, int64_t memory_bytes, char *error) {
    if (!(FIELD("", copy, run_bytes, 0, sram_bytes) && FIELD("", copy, offset, 0, sram_bytes) &&
          FIELD("", copy, address, 0, memory_bytes)))
        return false;
    int64_t total_bytes = copy->run_bytes, start = copy->address, end = copy->address + copy->run_bytes;
    for (int level = 0; level < 3; level++) {
        if (!(FIELD("loops", &copy->loops[level], count, 0, HUGE_SIZE) &&
              FIELD("loops", &copy->loops[level], stride_bytes, -HUGE_SIZE, HUGE_SIZE)))
            return false;
        int64_t stride = copy->loops[level].stride_bytes, steps = sb_max(copy->loops[level].count - 1, 0);
        total_bytes = times(total_bytes, copy->loops[level].count);
        start -= times(steps, sb_max(-stride, 0));
        end += times(steps, sb_max(stride, 0));
    }
    if (total_bytes > sram_bytes - copy->offset)
        return refuse(error, "the copy ends outside the SRAM's %lld bytes", (long long)sram_bytes);
    if (total_bytes > 0 && (start < 0 || end > memory_bytes))
        return refuse(error, "the copy reaches outside the memory's %lld bytes", (long long)memory_bytes);
    return true;
}
