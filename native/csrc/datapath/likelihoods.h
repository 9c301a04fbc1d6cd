/* The first half of CONV_GC: each lane's gradient of the likelihood, from its inputs and errors. */
#ifndef SB_LIKELIHOODS_H
#define SB_LIKELIHOODS_H

#include "kernels/kernels.h"

/* Rows of one group of the convolution, on a group of lanes. */
typedef struct {
    int64_t group, first_row, rows; /* the rows count from the tile's first */
    int64_t first_lane, lanes;
    /* [lane][pitch] likelihoods of all the rows, or an FC layer's inputs, which each row's error scales. */
    sb_word *values;
    int64_t pitch;
    bool is_outer_product;
    struct {
        const void *errors;
        int32_t input_bound;
    } outer[SB_LANE_GROUP];
    void *mu_sums, *sigma_sums; /* of the first row */
} sb_batch;

/* In an FC layer each likelihood is a single product. Where that fits a word, `learn` forms it itself. */
bool sb_is_outer_product(const sb_tile *tile);
int64_t sb_likelihood_block_rows(const sb_tile *tile);

/* Before the last tile: adds the tile's pixels to the partial sums of lane `index`. It takes no context. */
sb_job sb_add_lane;
/* On the last tile: fills the values of lane `index` of the batch that is its context. */
sb_job sb_find_values;

#endif
