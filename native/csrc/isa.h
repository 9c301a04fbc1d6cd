/* Instruction sets. Every one gives the same bits; the choice is made at run time. */
#ifndef SB_ISA_H
#define SB_ISA_H

#include <stdbool.h>

/* Python: begin */
typedef enum { SB_PORTABLE, SB_AVX2, SB_AVX512, SB_NEON } sb_isa;

/* Whether this processor and this build support a set. */
bool sb_can_run(sb_isa isa);
/* Python: end */

/* x86 code stands inside `#if SB_X86`, and each of its functions carries one of these attributes. */
#if defined(__x86_64__) && defined(__GNUC__)
#define SB_X86 1
#define SB_TARGET_AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define SB_TARGET_AVX512 \
    __attribute__((target("avx2,bmi,bmi2,popcnt,avx512f,avx512bw,avx512dq,avx512vl,avx512vnni")))
#else
#define SB_X86 0
#endif

/* Arm code stands inside `#if SB_ARM`. Every 64-bit Arm processor has NEON, so it needs no attribute. */
#if defined(__aarch64__) && defined(__ARM_NEON) && !defined(__ARM_BIG_ENDIAN)
#define SB_ARM 1
#else
#define SB_ARM 0
#endif

#endif
