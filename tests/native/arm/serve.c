/* The core without Python, for a processor that is only emulated: `serve programs|lfsrs ISA` answers each
 * request on its input with a reply on its output. test_same_bits.py has the other end. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "datapath/datapath.h"
#include "grng/lfsr.h"

static void fail(const char *problem) {
    fprintf(stderr, "%s\n", problem);
    exit(1);
}

static void *receive(size_t bytes) {
    void *data = malloc(bytes + 1);
    if (!data || fread(data, 1, bytes, stdin) != bytes) fail("the request is cut short");
    return data;
}

static void reply(const void *data, size_t bytes) {
    if (fwrite(data, 1, bytes, stdout) != bytes) fail("the reply is cut short");
}

/* Replies with the SRAM, the memory and the saturation counts after each program. */
static void serve_programs(sb_isa isa) {
    struct {
        uint64_t threads, sram_bytes, memory_bytes, program_bytes;
    } request;
    while (fread(&request, sizeof request, 1, stdin)) {
        uint8_t *sram = receive(request.sram_bytes), *memory = receive(request.memory_bytes);
        char *program = receive(request.program_bytes), *arithmetic = receive(sizeof(sb_arithmetic));
        sb_datapath *datapath = sb_datapath_new(sram, request.sram_bytes, isa, (int)request.threads);
        if (sb_datapath_run(datapath, program, request.program_bytes, memory, request.memory_bytes,
                            arithmetic, sizeof(sb_arithmetic)))
            fail(sb_datapath_error(datapath));
        sb_saturations saturations = sb_datapath_take_saturations(datapath);
        reply(sram, request.sram_bytes);
        reply(memory, request.memory_bytes);
        reply(&saturations, sizeof saturations);
        sb_datapath_free(datapath);
        free(sram), free(memory), free(program), free(arithmetic);
    }
}

/* Replies with the values that were drawn, if any, and the new state. */
static void serve_lfsrs(sb_isa isa) {
    struct {
        sb_lfsr_state state;
        int64_t distance, decorrelate, draws;
    } request;
    while (fread(&request, sizeof request, 1, stdin)) {
        size_t bytes = request.draws ? (size_t)llabs(request.distance) * sizeof(int16_t) : 0;
        int16_t *epsilon = malloc(bytes + 1);
        sb_lfsr lfsr;
        if (!sb_lfsr_init(&lfsr, 256, (uint16_t[]){246, 251, 254, 256}, 4, &request.state) ||
            !sb_lfsr_run(&lfsr, (int)isa, request.distance, (int)request.decorrelate,
                         request.draws ? epsilon : NULL, bytes))
            fail("the LFSR refuses the request");
        reply(epsilon, bytes);
        reply(&lfsr.state, sizeof lfsr.state);
        free(epsilon);
    }
}

int main(int count, char **words) {
    if (count != 3) fail("usage: serve programs|lfsrs ISA");
    sb_isa isa = (sb_isa)atoi(words[2]);
    if (!sb_can_run(isa)) fail("this build lacks the instruction set");
    (strcmp(words[1], "programs") == 0 ? serve_programs : serve_lfsrs)(isa);
    return 0;
}
