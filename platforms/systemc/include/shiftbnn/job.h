/* Builds a job in memory, and steps it as `shiftbnn train` does. Freestanding C11 or C++11; driver.h runs it.
 * The CPU must be little-endian. Without a floating-point unit, link the compiler's own library (-lgcc). */
#ifndef SHIFTBNN_JOB_H
#define SHIFTBNN_JOB_H

#include "registers.h"

/* Where the accelerator sees what the CPU sees at a pointer. Define it first if the two differ. */
#ifndef SBNN_BUS_ADDRESS
#define SBNN_BUS_ADDRESS(pointer) ((uint64_t)(uintptr_t)(pointer))
#endif

static inline uint64_t sbnn_aligned(uint64_t address)
{
    return (address + SBNN_REGION_ALIGNMENT_BYTES - 1) & ~(uint64_t)(SBNN_REGION_ALIGNMENT_BYTES - 1);
}

/* The CPU's pointer to one of a job's regions, given its address. */
static inline void *sbnn_region(const struct sbnn_descriptor *job, uint64_t address)
{
    return (void *)((uintptr_t)job + (uintptr_t)(address - SBNN_BUS_ADDRESS(job)));
}

static inline struct sbnn_layer *sbnn_layers(const struct sbnn_descriptor *job)
{
    return (struct sbnn_layer *)((uintptr_t)job + sizeof *job);
}

/* The edges move when a layer is added, over what were float members. */
typedef uint32_t __attribute__((may_alias)) sbnn_word;

static inline sbnn_word *sbnn_edges(const struct sbnn_descriptor *job)
{
    return (sbnn_word *)(sbnn_layers(job) + job->layer_count);
}

static inline uint32_t sbnn_lanes(const struct sbnn_descriptor *job) { return job->samples * job->batch; }

static inline uint64_t sbnn_layer_values(const struct sbnn_layer *layer)
{
    return (uint64_t)layer->channels * layer->height * layer->width;
}

static inline uint64_t sbnn_inputs_bytes(const struct sbnn_descriptor *job)
{
    return job->batch * sbnn_layer_values(sbnn_layers(job)) * (job->bits / 8);
}

static inline uint32_t sbnn_classes(const struct sbnn_descriptor *job)
{
    return (uint32_t)sbnn_layer_values(&sbnn_layers(job)[job->layer_count - 1]);
}

/* ---- The network. Each function adds a layer and returns its index; the input is layer 0. ---- */

struct sbnn_builder {
    struct sbnn_descriptor *job;
    size_t room_bytes; /* for the descriptor, the data and the workspace */
    int is_full;       /* a layer found no room; sbnn_lay_out reports it */
};

/* A layer with its first input's shape and no window. For other kinds, change its record in sbnn_layers(). */
static inline uint32_t sbnn_layer_of_kind(struct sbnn_builder *builder, uint32_t kind, const uint32_t *inputs,
                                          uint32_t input_count)
{
    struct sbnn_descriptor *job = builder->job;
    const size_t record_words = sizeof(struct sbnn_layer) / sizeof(sbnn_word);
    sbnn_word *old_edges = sbnn_edges(job), *edges = old_edges + record_words;
    builder->is_full |= (uintptr_t)(edges + job->edge_count + input_count) - (uintptr_t)job > builder->room_bytes;
    if (builder->is_full)
        return 0;
    /* volatile keeps these loops from becoming calls into a C library. */
    for (uint32_t edge = job->edge_count; edge--;)
        ((volatile sbnn_word *)edges)[edge] = old_edges[edge];
    for (size_t word = 0; word < record_words; word++)
        ((volatile sbnn_word *)old_edges)[word] = 0;
    for (uint32_t input = 0; input < input_count; input++)
        edges[job->edge_count++] = inputs[input];

    struct sbnn_layer *layer = &sbnn_layers(job)[job->layer_count];
    const struct sbnn_layer *first = input_count ? &sbnn_layers(job)[inputs[0]] : layer;
    layer->kind = kind, layer->input_count = input_count, layer->groups = 1;
    layer->channels = first->channels, layer->height = first->height, layer->width = first->width;
    layer->row_kernel = layer->row_stride = layer->row_dilation = 1;
    layer->column_kernel = layer->column_stride = layer->column_dilation = 1;
    layer->low = -__builtin_inff(), layer->high = __builtin_inff();
    return job->layer_count++;
}

/* Starts a training job, with its input layer, at a multiple of 64 bytes. Returns NULL if even that finds no
 * room. The caller then sets `samples`, `batch`, `bits`, the fractions, the two shifts and `dither_stride`. */
static inline struct sbnn_descriptor *sbnn_begin(struct sbnn_builder *builder, void *memory, size_t room_bytes,
                                                 uint32_t channels, uint32_t height, uint32_t width)
{
    struct sbnn_descriptor *job = (struct sbnn_descriptor *)memory;
    if (room_bytes < sizeof *job + sizeof(struct sbnn_layer))
        return NULL;
    builder->job = job, builder->room_bytes = room_bytes, builder->is_full = 0;
    for (size_t word = 0; word < sizeof *job / sizeof(sbnn_word); word++)
        ((volatile sbnn_word *)memory)[word] = 0;
    job->magic = SBNN_MAGIC, job->version = SBNN_DESCRIPTOR_VERSION, job->flags = SBNN_JOB_TRAIN;
    struct sbnn_layer *input = &sbnn_layers(job)[sbnn_layer_of_kind(builder, SBNN_KIND_INPUT, NULL, 0)];
    input->channels = channels, input->height = height, input->width = width;
    return job;
}

/* A layer with a square window: SBNN_KIND_MAX_POOL or SBNN_KIND_AVG_POOL. */
static inline uint32_t sbnn_window(struct sbnn_builder *builder, uint32_t kind, uint32_t input, uint32_t kernel,
                                   uint32_t stride, uint32_t padding)
{
    const uint32_t index = sbnn_layer_of_kind(builder, kind, &input, 1);
    struct sbnn_layer *layer = &sbnn_layers(builder->job)[index];
    layer->row_kernel = layer->column_kernel = kernel;
    layer->row_stride = layer->column_stride = stride;
    layer->row_before = layer->row_after = layer->column_before = layer->column_after = padding;
    if (stride) { /* the accelerator refuses 0 */
        layer->height = (layer->height + 2 * padding - kernel) / stride + 1;
        layer->width = (layer->width + 2 * padding - kernel) / stride + 1;
    }
    return index;
}

static inline uint32_t sbnn_conv(struct sbnn_builder *builder, uint32_t input, uint32_t channels, uint32_t kernel,
                                 uint32_t stride, uint32_t padding)
{
    const uint32_t index = sbnn_window(builder, SBNN_KIND_CONV, input, kernel, stride, padding);
    struct sbnn_layer *layer = &sbnn_layers(builder->job)[index];
    layer->channels = channels, layer->flags = SBNN_LAYER_BIAS;
    return index;
}

static inline uint32_t sbnn_fc(struct sbnn_builder *builder, uint32_t input, uint32_t features)
{
    const uint32_t index = sbnn_layer_of_kind(builder, SBNN_KIND_FC, &input, 1);
    struct sbnn_layer *layer = &sbnn_layers(builder->job)[index];
    layer->channels = features, layer->height = layer->width = 1, layer->flags = SBNN_LAYER_BIAS;
    return index;
}

/* Fuses a ReLU into a layer, and returns the same index. */
static inline uint32_t sbnn_relu(struct sbnn_builder *builder, uint32_t layer)
{
    sbnn_layers(builder->job)[layer].low = 0;
    return layer;
}

/* Of mu, and as many of sigma. */
static inline uint64_t sbnn_parameter_count(const struct sbnn_descriptor *job)
{
    const sbnn_word *inputs = sbnn_edges(job);
    uint64_t count = 0;
    for (uint32_t index = 0; index < job->layer_count; inputs += sbnn_layers(job)[index++].input_count) {
        const struct sbnn_layer *layer = &sbnn_layers(job)[index];
        uint64_t row = layer->flags & SBNN_LAYER_BIAS ? 1 : 0;
        if (layer->kind == SBNN_KIND_FC)
            row += sbnn_layer_values(&sbnn_layers(job)[*inputs]);
        else if (layer->kind == SBNN_KIND_CONV && layer->groups)
            row += (uint64_t)(sbnn_layers(job)[*inputs].channels / layer->groups) * layer->row_kernel *
                   layer->column_kernel;
        count += row * layer->channels;
    }
    return count;
}

/* ---- Seeds and steps ---- */

/* The next output of splitmix64 (Steele, Lea and Flood; Vigna's constants). */
static inline uint64_t sbnn_splitmix64(uint64_t *state)
{
    uint64_t z = *state += 0x9E3779B97F4A7C15u;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9u;
    z = (z ^ z >> 27) * 0x94D049BB133111EBu;
    return z ^ z >> 31;
}

/* Gives the LFSRs of a job that is laid out the states of `--seed`. */
static inline void sbnn_seed(const struct sbnn_descriptor *job, uint64_t seed)
{
    uint64_t *word = (uint64_t *)sbnn_region(job, job->lfsr_states_address), key = sbnn_splitmix64(&seed);
    for (uint32_t lane = 0; lane < sbnn_lanes(job); lane++) {
        uint64_t lane_key = sbnn_splitmix64(&key);
        for (size_t left = (size_t)job->lfsr_states_bytes / sizeof *word / sbnn_lanes(job); left; left--)
            *word++ = sbnn_splitmix64(&lane_key);
    }
}

enum { SBNN_CONSTANT, SBNN_HALVING, SBNN_LINEAR };

struct sbnn_schedule {
    double rate;    /* train.rate */
    uint32_t decay; /* train.schedule: one of the three above */
    uint32_t steps; /* train.schedule_steps, or else the run's; after them the last rate holds */
};

/* Sets the rate and the dither of step 0, 1, ... The doubles round as those of `shiftbnn train` do. */
static inline void sbnn_set_step(struct sbnn_descriptor *job, const struct sbnn_schedule *schedule, uint32_t step)
{
    const uint32_t steps = schedule->steps ? schedule->steps : 1;
    const double done = (double)(step < steps ? step : steps - 1) / steps, lowest = 1.0 / (UINT64_C(1) << 50);
    double scale = schedule->decay == SBNN_LINEAR ? 1.0 - done : 1.0;
    if (schedule->decay == SBNN_HALVING)
        scale = done >= 0.875 ? 0.125 : done >= 0.75 ? 0.25 : done >= 0.5 ? 0.5 : 1.0;
    union { double value; uint64_t bits; } rate = {schedule->rate * scale / sbnn_lanes(job)};
    if (rate.value < lowest)
        rate.value = lowest;
    /* The top 12 of the significand's 53 bits, rounded half to even. */
    const uint64_t one = UINT64_C(1) << 52, significand = one | (rate.bits & (one - 1));
    job->rate_multiplier = (uint32_t)((significand + (UINT64_C(1) << 40) - 1 + (significand >> 41 & 1)) >> 41);
    job->rate_shift = (uint32_t)(12 + 1022 - (rate.bits >> 52));
    job->dither = (step + 1) * 0x9E3779B9u;
    job->step = step;
}

/* The start of the file that `shiftbnn systemc image --examples` writes. Load it at a multiple of 64 bytes. Each
 * step's inputs and labels follow, both padded to such a multiple. */
struct sbnn_examples {
    uint32_t magic, version;
    uint32_t first_step, end_step; /* the last is end_step - 1 */
    uint64_t step_bytes;
    struct sbnn_schedule schedule;
    uint32_t reserved[6];
};
SBNN_CHECK_LAYOUT(sizeof(struct sbnn_examples) == SBNN_REGION_ALIGNMENT_BYTES);
#define SBNN_EXAMPLES_MAGIC 0x584e4253u /* the letters "SBNX" */
#define SBNN_EXAMPLES_VERSION 1u

/* Points a job at a step's examples in such a file, for sbnn_train. If the file is of another kind, is for
 * another network or batch, or lacks the step, the job gets no inputs, and the accelerator refuses it. */
static inline void sbnn_feed_examples(struct sbnn_descriptor *job, uint32_t step, void *file)
{
    const struct sbnn_examples *examples = (const struct sbnn_examples *)file;
    const uint64_t inputs_bytes = sbnn_inputs_bytes(job);
    const int has_them = examples->magic == SBNN_EXAMPLES_MAGIC && examples->version == SBNN_EXAMPLES_VERSION &&
                         examples->step_bytes == sbnn_aligned(inputs_bytes) + sbnn_aligned(job->labels_bytes) &&
                         examples->first_step <= step && step < examples->end_step;
    job->inputs_address = SBNN_BUS_ADDRESS(examples + 1) + (step - examples->first_step) * examples->step_bytes;
    job->inputs_bytes = has_them ? inputs_bytes : 0;
    job->labels_address = job->inputs_address + sbnn_aligned(inputs_bytes);
}

/* ---- Results, which a job writes before it ends ---- */

/* Over an example's samples: the mean of its loss (column 0) or of a class's probability (1 + the class). */
static inline float sbnn_mean_report(const struct sbnn_descriptor *job, uint32_t example, uint32_t column)
{
    const size_t columns = 1 + (size_t)sbnn_classes(job);
    const float *reports = (const float *)sbnn_region(job, job->reports_address);
    float sum = 0;
    for (uint32_t sample = 0; sample < job->samples; sample++)
        sum += reports[(example * job->samples + sample) * columns + column];
    return sum / (float)job->samples;
}

static inline uint32_t sbnn_likeliest_class(const struct sbnn_descriptor *job, uint32_t example)
{
    uint32_t likeliest = 0;
    float highest = 0;
    for (uint32_t each = 0; each < sbnn_classes(job); each++) {
        const float probability = sbnn_mean_report(job, example, 1 + each);
        if (probability > highest)
            likeliest = each, highest = probability;
    }
    return likeliest;
}

#endif
