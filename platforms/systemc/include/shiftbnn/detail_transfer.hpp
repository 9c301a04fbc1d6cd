// A strided transfer on its way out as bursts, by the rules of components/dma/bus.py. Not public.
#ifndef SHIFTBNN_DETAIL_TRANSFER_HPP
#define SHIFTBNN_DETAIL_TRANSFER_HPP

#include <algorithm>
#include <cstring>
#include <memory>
#include <vector>

#include "detail_systemc.hpp"
#include "detail_wire.hpp"

namespace shiftbnn::detail {

struct Span {
    std::uint64_t address, length;
};

// A burst takes a beat for each word of the bus that it touches.
inline std::uint64_t hold_ps(const Bus& bus, Span burst) {
    return ((burst.address % bus.width_bytes + burst.length - 1) / bus.width_bytes + 1) * bus.period_ps;
}

struct OpenTransfer : Transfer {
    const std::uint64_t length = run_bytes * counts[0] * counts[1] * counts[2];
    const std::unique_ptr<unsigned char[]> data{has_data ? new unsigned char[length] : nullptr};
    std::uint64_t issued_bytes = 0, answered_bytes = 0;

    explicit OpenTransfer(const Transfer& transfer) : Transfer(transfer) {}

    bool reads() const { return command == tlm::TLM_READ_COMMAND; }
    std::uint64_t last_address() const { return run_address(length / run_bytes - 1) + run_bytes - 1; }

    std::uint64_t run_address(std::uint64_t run) const {
        const std::uint64_t row = run / counts[2];
        return address + row / counts[1] * strides[0] + row % counts[1] * strides[1] + run % counts[2] * strides[2];
    }

    // None crosses a multiple of the largest.
    Span next_burst(const Bus& bus) {
        if (!rest_.length) rest_ = {run_address(issued_bytes / run_bytes), run_bytes};
        Span burst{rest_.address, std::min(rest_.length, bus.max_burst_bytes - rest_.address % bus.max_burst_bytes)};
        if (bus.aligned_bursts) {
            const std::uint64_t limits = burst.address | std::uint64_t{1} << (63 - __builtin_clzll(burst.length));
            burst.length = limits & -limits;
        }
        rest_ = {rest_.address + burst.length, rest_.length - burst.length};
        issued_bytes += burst.length;
        return burst;
    }

private:
    Span rest_{};  // of the run
};

struct Burst : Payload {
    using Payload::Payload;

    std::shared_ptr<OpenTransfer> transfer;  // keeps the data alive for as long as a target keeps the payload
    std::vector<unsigned char> zeros;        // the data of a timing run
    Span span{};                             // an interconnect may change the payload's own address
    std::uint64_t last_beat_ps = 0, resets = 0;
};

// The memory manager. A target may acquire() a burst, and hang extensions on it.
class BurstPool : public tlm::tlm_mm_interface {
public:
    // The caller holds one reference.
    Burst& next_burst(const std::shared_ptr<OpenTransfer>& transfer, const Bus& bus) {
        if (spare_.empty()) spare_.push_back(all_.emplace_back(std::make_unique<Burst>(this)).get());
        Burst& burst = *spare_.back();
        spare_.pop_back();
        const std::uint64_t offset = transfer->issued_bytes;
        burst.transfer = transfer;
        burst.span = transfer->next_burst(bus);
        if (!transfer->data) burst.zeros.resize(std::max<std::size_t>(burst.zeros.size(), burst.span.length));
        if (!transfer->data && !transfer->reads()) std::memset(burst.zeros.data(), 0, burst.span.length);
        burst.set_command(static_cast<tlm::tlm_command>(transfer->command));
        burst.set_address(burst.span.address);
        burst.set_data_ptr(transfer->data ? &transfer->data[offset] : burst.zeros.data());
        burst.set_data_length(static_cast<unsigned>(burst.span.length));
        burst.set_streaming_width(static_cast<unsigned>(burst.span.length));
        burst.set_dmi_allowed(false);
        burst.set_response_status(tlm::TLM_INCOMPLETE_RESPONSE);
        burst.acquire();
        return burst;
    }

    void free(Payload* payload) override {
        Burst* burst = static_cast<Burst*>(payload);
        burst->reset();
        burst->transfer = nullptr;
        spare_.push_back(burst);
    }

private:
    std::vector<std::unique_ptr<Burst>> all_;
    std::vector<Burst*> spare_;
};

}  // namespace shiftbnn::detail

#endif
