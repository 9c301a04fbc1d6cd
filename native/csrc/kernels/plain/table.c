#include "kernels/plain/plain.h"

const sb_kernels sb_plain_kernels = {
    .widen = sb_plain_widen,
    .narrow = sb_plain_narrow,
    .transpose = sb_plain_transpose,
    .finish = sb_plain_finish,
    .read_epsilon = sb_plain_read_epsilon,
    .write_epsilon = sb_plain_write_epsilon,
    .sample = sb_plain_sample,
    .learn = sb_plain_learn,
    .forward = sb_plain_forward,
    .backward = sb_plain_backward,
    .correlate = sb_plain_correlate,
    .max_pool = sb_plain_max_pool,
    .max_unpool = sb_plain_max_unpool,
};
