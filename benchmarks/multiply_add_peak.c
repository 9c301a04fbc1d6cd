/* Loops of nothing but independent int16 multiply-adds, for benchmarks/kernels.py. Each returns how many it did. */
#include <stdint.h>

#define TWELVE_TIMES(step) \
    step(0) step(1) step(2) step(3) step(4) step(5) step(6) step(7) step(8) step(9) step(10) step(11)

#ifdef __x86_64__
#define CLOBBERED \
    "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11", "xmm12"

#define AVX512_STEP(sum) "vpdpwssd %%zmm14, %%zmm15, %%zmm" #sum "\n"
#define AVX2_STEP(sum) "vpmaddwd %%ymm14, %%ymm15, %%ymm12\nvpaddd %%ymm12, %%ymm" #sum ", %%ymm" #sum "\n"

int64_t avx512(int64_t rounds) {
    for (int64_t round = 0; round < rounds; round++) __asm__ volatile(TWELVE_TIMES(AVX512_STEP) ::: CLOBBERED);
    __asm__ volatile("vzeroupper");
    return rounds * 12 * 32;
}

int64_t avx2(int64_t rounds) {
    for (int64_t round = 0; round < rounds; round++) __asm__ volatile(TWELVE_TIMES(AVX2_STEP) ::: CLOBBERED);
    __asm__ volatile("vzeroupper");
    return rounds * 12 * 16;
}

#else
#define CLOBBERED \
    "v16", "v17", "v18", "v19", "v20", "v21", "v22", "v23", "v24", "v25", "v26", "v27", "v28", "v29", "v30", "v31"
#define NEON_STEP(sum) "smlal v" #sum ".4s, v0.4h, v1.4h\n"
#define SIXTEEN_TIMES(step) \
    step(16) step(17) step(18) step(19) step(20) step(21) step(22) step(23) \
    step(24) step(25) step(26) step(27) step(28) step(29) step(30) step(31)

int64_t neon(int64_t rounds) {
    for (int64_t round = 0; round < rounds; round++) __asm__ volatile(SIXTEEN_TIMES(NEON_STEP) ::: CLOBBERED);
    return rounds * 16 * 4;
}
#endif
