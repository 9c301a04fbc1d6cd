// The messages between a SystemC host and its Python child, as wire.py defines them. Not public.
#ifndef SHIFTBNN_DETAIL_WIRE_HPP
#define SHIFTBNN_DETAIL_WIRE_HPP

#include <cstdint>

namespace shiftbnn::detail {

constexpr int wire_version = 2;
constexpr int child_socket_fd = 3;
constexpr std::uint64_t never = UINT64_MAX;

enum class Kind : std::uint32_t {
    advance, transport, debug, transfer_done, fault, reset, ddr3_transport, ddr3_debug, layers
};

struct Request {
    std::uint64_t now_ps, address, delay_ps;
    Kind kind;
    std::int32_t code;
    std::uint32_t data_bytes, enable_bytes, streaming_width, tag;
};

struct Reply {
    std::uint64_t next_event_ps, value;
    std::int32_t status;
    std::uint32_t irq, data_bytes, text_bytes, transfers;
    std::uint16_t halted, answers;
};

struct Bus {
    enum class Dmi : std::uint64_t { never, always, where_hinted };
    std::uint64_t max_burst_bytes, outstanding, width_bytes, period_ps, aligned_bursts;
    Dmi dmi;
};

struct Transfer {
    std::uint64_t tag, address, run_bytes, counts[3], strides[3];
    std::uint32_t command, has_data;
};

struct Fault {
    std::uint32_t command, length;
};

struct Answer {
    std::uint32_t tag;
    std::int32_t status;
    std::uint32_t data_bytes;
};

static_assert(sizeof(Request) == 48 && sizeof(Reply) == 40 && sizeof(Bus) == 48 && sizeof(Transfer) == 80);

}  // namespace shiftbnn::detail

#endif
