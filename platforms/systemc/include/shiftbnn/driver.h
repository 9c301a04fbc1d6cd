/* A driver for the Shift-BNN accelerator. Freestanding C11 or C++11 for GCC and Clang: it needs no C library,
 * allocates nothing and has no global state. One thread and its interrupt handler may use a device.
 *
 * A function that returns int gives 0, the accelerator's SBNN_ERROR_..., or one of the negative values below. */
#ifndef SHIFTBNN_DRIVER_H
#define SHIFTBNN_DRIVER_H

#include "job.h"

enum {
    SBNN_NO_DEVICE = -1, /* other hardware, or another version of the register map */
    SBNN_BUSY = -2,      /* a job is running */
    SBNN_NO_ROOM = -3    /* the job does not fit the memory that it was begun in */
};

/* Define these first where registers are not plain memory, or where caches must be cleaned and invalidated. */
#ifndef SBNN_READ
#define SBNN_READ(base, offset) (*(volatile uint32_t *)((base) + (offset)))
#endif
#ifndef SBNN_WRITE
#define SBNN_WRITE(base, offset, value) (*(volatile uint32_t *)((base) + (offset)) = (value))
#endif
#ifndef SBNN_BARRIER
#define SBNN_BARRIER() __sync_synchronize()
#endif

struct sbnn_device {
    uintptr_t base;
    uint32_t capabilities;
    void (*sleep)(void);
    volatile int is_running;
};

/* With `sleep`, the interrupt is used: it must return once a handler has called sbnn_interrupt, even if that was
 * just before, and may return sooner. With NULL the driver polls. */
static inline int sbnn_probe(struct sbnn_device *device, uintptr_t base, void (*sleep)(void))
{
    if (SBNN_READ(base, SBNN_REG_ID) != SBNN_MAGIC || SBNN_READ(base, SBNN_REG_VERSION) != SBNN_MAP_VERSION)
        return SBNN_NO_DEVICE;
    device->base = base, device->sleep = sleep, device->is_running = 0;
    device->capabilities = SBNN_READ(base, SBNN_REG_CAPABILITIES);
    return 0;
}

/* Such as SBNN_REG_CYCLES_LO, of the latest job. */
static inline uint64_t sbnn_read_wide(const struct sbnn_device *device, uint32_t low)
{
    return SBNN_READ(device->base, low) | (uint64_t)SBNN_READ(device->base, low + 4) << 32;
}

/* For the interrupt handler. It lowers the line, and returns 0 if the accelerator had nothing to say. */
static inline int sbnn_interrupt(struct sbnn_device *device)
{
    const uint32_t events = SBNN_READ(device->base, SBNN_REG_IRQ_STATUS);
    if (events)
        SBNN_WRITE(device->base, SBNN_REG_IRQ_STATUS, events);
    if (events & (SBNN_IRQ_STATUS_DONE | SBNN_IRQ_STATUS_ERROR))
        device->is_running = 0;
    return events != 0;
}

static inline int sbnn_start(struct sbnn_device *device, const struct sbnn_descriptor *job)
{
    const uint32_t ended = SBNN_IRQ_ENABLE_DONE | SBNN_IRQ_ENABLE_ERROR;
    if (SBNN_READ(device->base, SBNN_REG_STATUS) & SBNN_STATUS_BUSY)
        return SBNN_BUSY;
    SBNN_WRITE(device->base, SBNN_REG_IRQ_STATUS, ended);
    SBNN_WRITE(device->base, SBNN_REG_IRQ_ENABLE, device->sleep ? ended : 0);
    SBNN_WRITE(device->base, SBNN_REG_DESCRIPTOR_LO, (uint32_t)SBNN_BUS_ADDRESS(job));
    SBNN_WRITE(device->base, SBNN_REG_DESCRIPTOR_HI, (uint32_t)(SBNN_BUS_ADDRESS(job) >> 32));
    device->is_running = 1;
    SBNN_BARRIER();
    SBNN_WRITE(device->base, SBNN_REG_DOORBELL, 1);
    return 0;
}

static inline int sbnn_finish(struct sbnn_device *device)
{
    while (device->is_running) {
        if (device->sleep)
            device->sleep();
        else
            sbnn_interrupt(device);
    }
    SBNN_BARRIER();
    return (int)SBNN_READ(device->base, SBNN_REG_ERROR_CODE);
}

static inline int sbnn_run(struct sbnn_device *device, const struct sbnn_descriptor *job)
{
    const int error = sbnn_start(device, job);
    return error ? error : sbnn_finish(device);
}

/* Stops a job, and returns once the accelerator has stopped using memory. */
static inline void sbnn_reset(struct sbnn_device *device)
{
    SBNN_WRITE(device->base, SBNN_REG_CONTROL, SBNN_CONTROL_RESET);
    while (SBNN_READ(device->base, SBNN_REG_STATUS) & SBNN_STATUS_BUSY) {}
    device->is_running = 0;
}

/* Sets the job's `workspace_bytes` to what it would use of `room_bytes`. If that is too little, or 0, it returns
 * SBNN_NO_ROOM and sets the size with which the job runs fastest. To ask, it rings the job without its inputs,
 * which the accelerator refuses before it writes anything. */
static inline int sbnn_size_workspace(struct sbnn_device *device, struct sbnn_descriptor *job, uint64_t room_bytes)
{
    const uint64_t inputs_bytes = job->inputs_bytes;
    job->inputs_bytes = 0, job->workspace_bytes = room_bytes;
    const int error = sbnn_run(device, job);
    job->inputs_bytes = inputs_bytes;
    job->workspace_bytes = error < 0 ? 0 : sbnn_read_wide(device, SBNN_REG_WORKSPACE_BYTES_LO);
    if (!job->workspace_bytes)
        return error;
    return job->workspace_bytes > room_bytes ? SBNN_NO_ROOM : 0;
}

/* Places a classifier's regions behind its descriptor. The caller fills them: the LFSRs with sbnn_seed. */
static inline int sbnn_lay_out(struct sbnn_device *device, const struct sbnn_builder *builder)
{
    struct sbnn_descriptor *job = builder->job;
    if (builder->is_full)
        return SBNN_NO_ROOM;
    const uint64_t is_bayesian = (device->capabilities & SBNN_CAPABILITIES_BAYESIAN) != 0;
    const uint64_t side = (device->capabilities & SBNN_CAPABILITIES_TILE_SIZE) >> SBNN_CAPABILITIES_TILE_SIZE_SHIFT;
    job->inputs_address = sbnn_aligned(SBNN_BUS_ADDRESS(sbnn_edges(job) + job->edge_count));
    job->inputs_bytes = sbnn_inputs_bytes(job);
    job->labels_address = sbnn_aligned(job->inputs_address + job->inputs_bytes);
    job->labels_bytes = job->batch * sizeof(int32_t);
    job->reports_address = sbnn_aligned(job->labels_address + job->labels_bytes);
    job->reports_bytes = (uint64_t)sbnn_lanes(job) * (1 + sbnn_classes(job)) * sizeof(float);
    job->lfsr_states_address = sbnn_aligned(job->reports_address + job->reports_bytes);
    job->lfsr_states_bytes = is_bayesian * sbnn_lanes(job) * side * side * 32;
    job->parameters_address = sbnn_aligned(job->lfsr_states_address + job->lfsr_states_bytes);
    job->parameters_bytes = (1 + is_bayesian) * sbnn_parameter_count(job) * (job->bits / 8);
    job->workspace_address = sbnn_aligned(job->parameters_address + job->parameters_bytes);
    const uint64_t used_bytes = job->workspace_address - SBNN_BUS_ADDRESS(job);
    return sbnn_size_workspace(device, job, used_bytes < builder->room_bytes ? builder->room_bytes - used_bytes : 0);
}

/* Gives a step its inputs and labels: it fills their regions, or points the job at others. */
typedef void sbnn_feed(struct sbnn_descriptor *job, uint32_t step, void *context);

/* Runs the steps from `first` to just before `end`, and stops at the first error. */
static inline int sbnn_train(struct sbnn_device *device, struct sbnn_descriptor *job,
                             const struct sbnn_schedule *schedule, uint32_t first, uint32_t end, sbnn_feed *feed,
                             void *context)
{
    int error = 0;
    job->flags |= SBNN_JOB_TRAIN;
    for (uint32_t step = first; step < end && !error; step++) {
        sbnn_set_step(job, schedule, step);
        feed(job, step, context);
        error = sbnn_run(device, job);
    }
    return error;
}

/* The forward pass alone. It moves the LFSRs on, so later training steps get other samples than without it. */
static inline int sbnn_infer(struct sbnn_device *device, struct sbnn_descriptor *job)
{
    job->flags &= ~SBNN_JOB_TRAIN;
    return sbnn_run(device, job);
}

#endif
