#include <stdlib.h>
#include <string.h>

#include "datapath/tile.h"

#define MAX_SCRATCH_BYTES (INT64_C(1) << 40)

void *sb_scratch(sb_worker *worker, sb_scratch_name name, int64_t count, int64_t element_bytes) {
    int64_t bytes;
    if (__builtin_mul_overflow(count, element_bytes, &bytes) || bytes > MAX_SCRATCH_BYTES ||
        (uint64_t)bytes > SIZE_MAX / 2) {
        worker->out_of_memory = true;
        return NULL;
    }
    bytes = sb_round_up(bytes + SB_SCRATCH_SLACK_BYTES, SB_CACHE_LINE_BYTES);
    if (bytes > worker->scratch[name].capacity_bytes) {
        free(worker->scratch[name].data);
        void *data = aligned_alloc(SB_CACHE_LINE_BYTES, (size_t)bytes);
        worker->scratch[name].data = data ? memset(data, 0, (size_t)bytes) : NULL;
        worker->scratch[name].capacity_bytes = data ? bytes : 0;
        worker->out_of_memory |= !data;
    }
    return worker->scratch[name].data;
}

void sb_release_scratch(sb_worker *worker) {
    for (int name = 0; name < SB_SCRATCH_COUNT; name++) free(worker->scratch[name].data);
}
