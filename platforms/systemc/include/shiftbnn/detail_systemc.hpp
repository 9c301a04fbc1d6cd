// SystemC, and its time in the model's picoseconds. Not public.
#ifndef SHIFTBNN_DETAIL_SYSTEMC_HPP
#define SHIFTBNN_DETAIL_SYSTEMC_HPP

#ifndef SC_INCLUDE_DYNAMIC_PROCESSES
#define SC_INCLUDE_DYNAMIC_PROCESSES
#endif
#include <systemc>
#include <tlm>

#include <cmath>
#include <cstdint>

namespace shiftbnn::detail {

using Payload = tlm::tlm_generic_payload;

// SystemC's time resolution is a power of ten, so one of these two is 1.
struct Resolution {
    std::uint64_t ps_per_tick, ticks_per_ps;
};

// Reading the resolution fixes it, so this waits for its first use: a host may set it after making the module.
inline const Resolution& resolution() {
    static const Resolution found = [] {
        const double tick_ps = sc_core::sc_get_time_resolution().to_seconds() * 1e12;
        const auto at_least_one = [](double ratio) -> std::uint64_t { return ratio < 2 ? 1 : std::llround(ratio); };
        return Resolution{at_least_one(tick_ps), at_least_one(1 / tick_ps)};
    }();
    return found;
}

inline std::uint64_t to_ps(const sc_core::sc_time& time) {
    return time.value() * resolution().ps_per_tick / resolution().ticks_per_ps;
}

inline std::uint64_t now_ps() { return to_ps(sc_core::sc_time_stamp()); }

// Rounds up, so that an event is due by then.
inline sc_core::sc_time from_ps(std::uint64_t time_ps) {
    const auto [ps_per_tick, ticks_per_ps] = resolution();
    return sc_core::sc_time::from_value((time_ps + ps_per_tick - 1) / ps_per_tick * ticks_per_ps);
}

inline sc_core::sc_time until(std::uint64_t time_ps) {
    return time_ps > now_ps() ? from_ps(time_ps) - sc_core::sc_time_stamp() : sc_core::SC_ZERO_TIME;
}

template <typename Function>
void spawn_method(const char* name, const sc_core::sc_event& trigger, Function function) {
    sc_core::sc_spawn_options options;
    options.spawn_method();
    options.dont_initialize();
    options.set_sensitivity(&trigger);
    sc_core::sc_spawn(function, name, &options);
}

}  // namespace shiftbnn::detail

#endif
