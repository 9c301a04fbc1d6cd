/* The C driver as a library for this machine, with a bus that the test provides. */
#include <stdint.h>

uint32_t (*read_register)(uint32_t offset);
void (*write_register)(uint32_t offset, uint32_t value);
char *memory;
uint64_t memory_base;

#define SBNN_READ(base, offset) read_register((uint32_t)(base) + (offset))
#define SBNN_WRITE(base, offset, value) write_register((uint32_t)(base) + (offset), value)
#define SBNN_BUS_ADDRESS(pointer) (memory_base + (uint64_t)((const char *)(pointer) - memory))
#include <shiftbnn/driver.h>

static struct sbnn_device device;
#define JOB ((struct sbnn_descriptor *)memory)

int probe(uint32_t base) { return sbnn_probe(&device, base, NULL); }
int start(void) { return sbnn_start(&device, JOB); }
void reset(void) { sbnn_reset(&device); }
void seed(uint64_t value) { sbnn_seed(JOB, value); }

/* The network of the test's `residual_network`. `header` has the words from `samples` to `sigma_floor_shift`. */
int build(size_t room_bytes, const uint32_t *header, uint32_t dither_stride)
{
    struct sbnn_builder net;
    if (!sbnn_begin(&net, memory, room_bytes, 2, 7, 6))
        return SBNN_NO_ROOM;
    __builtin_memcpy(&JOB->samples, header, 11 * sizeof *header);
    JOB->dither_stride = dither_stride;
    const uint32_t first = sbnn_relu(&net, sbnn_conv(&net, 0, 4, 3, 2, 1));
    const uint32_t both[] = {first, sbnn_conv(&net, first, 4, 1, 1, 0)};
    const uint32_t sum = sbnn_relu(&net, sbnn_layer_of_kind(&net, SBNN_KIND_ADD, both, 2));
    sbnn_fc(&net, sbnn_window(&net, SBNN_KIND_MAX_POOL, sum, 2, 1, 0), 3);
    return sbnn_lay_out(&device, &net);
}

void set_step(double rate, uint32_t decay, uint32_t steps, uint32_t step)
{
    const struct sbnn_schedule schedule = {rate, decay, steps};
    sbnn_set_step(JOB, &schedule, step);
}

static void count_step(struct sbnn_descriptor *job, uint32_t step, void *fed)
{
    *(uint32_t *)fed += job->step == step;
}

int train(double rate, uint32_t steps, uint32_t *fed)
{
    const struct sbnn_schedule schedule = {rate, SBNN_LINEAR, steps};
    return sbnn_train(&device, JOB, &schedule, 0, steps, count_step, fed);
}

int train_on(struct sbnn_examples *file, uint32_t more_steps)
{
    const uint32_t end = file->end_step + more_steps;
    return sbnn_train(&device, JOB, &file->schedule, file->first_step, end, sbnn_feed_examples, file);
}

int infer(uint32_t example, uint32_t *likeliest, float *loss)
{
    const int error = sbnn_infer(&device, JOB);
    *likeliest = sbnn_likeliest_class(JOB, example), *loss = sbnn_mean_report(JOB, example, 0);
    return error;
}
