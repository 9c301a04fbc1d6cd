#include "isa.h"

bool sb_can_run(sb_isa isa) {
#if SB_X86
    if (isa == SB_AVX2)
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
               __builtin_cpu_supports("bmi2") && __builtin_cpu_supports("popcnt");
    if (isa == SB_AVX512)
        return sb_can_run(SB_AVX2) && __builtin_cpu_supports("avx512f") &&
               __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
               __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vnni");
#endif
    return isa == SB_PORTABLE || (SB_ARM && isa == SB_NEON);
}
