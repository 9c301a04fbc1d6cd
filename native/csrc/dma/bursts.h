/* When the bursts of a transfer would end, for a DMA engine that has direct access and so sends none.
 * cffi parses this file after ddr3.h, so it holds plain declarations only. Times are picoseconds. */

typedef struct {
    int64_t max_burst_bytes, outstanding, width_bytes, period_ps;
    int aligned_bursts;
    int64_t free_ps;        /* the port's last beat */
    int64_t memory_free_ps; /* the memory's last byte, if it has a bandwidth */
    int64_t oldest;         /* in `ends_ps` */
    int64_t *ends_ps;       /* a ring with the ends of the latest `outstanding` bursts */
} dma_port;

/* Books the bursts of a transfer, whose address counts from `base`, and returns when the last one ends.
 * `bytes_per_second` is 0 for a memory without a bandwidth. The caller checks the arguments. */
int64_t dma_book(dma_port *port, const ddr3_transfer *transfer, uint64_t base, int64_t latency_ps,
                 double bytes_per_second);
