// The test host's memory, which can take on the habits of real virtual platforms' memories.
#include <tlm_utils/multi_passthrough_target_socket.h>

#include <map>
#include <vector>

using namespace sc_core;
using Payload = tlm::tlm_generic_payload;

struct Ram : sc_module {
    // How a non-blocking request is answered.
    enum Style { four_phases, no_end_req, end_req_by_return, response_by_return, completed, styles };

    // As on most buses. Unless DMI is registered, this kind takes a question about it for an error.
    tlm_utils::multi_passthrough_target_socket<Ram, 128, tlm::tlm_base_protocol_types, 0, SC_ZERO_OR_MORE_BOUND> socket{
        "socket"};
    std::vector<unsigned char> bytes;
    std::uint64_t base = 0, bursts = 0, failing = UINT64_MAX, hanging = UINT64_MAX;
    std::uint64_t open = 0, most_open = 0, largest = 0, unaligned = 0;
    std::uint64_t style = four_phases;  // from `styles` on, they take turns
    sc_time latency{50, SC_NS};
    bool waits = false, sets_status = true, keeps = false;
    std::map<Payload*, std::vector<unsigned char>> kept;  // with what they held
    sc_event answer_late;

    Ram(sc_module_name name, bool knows_dmi) : sc_module(name), grants_(knows_dmi) {
        socket.register_b_transport(this, &Ram::b_transport);
        socket.register_nb_transport_fw(this, &Ram::nb_transport_fw);
        if (knows_dmi) socket.register_get_direct_mem_ptr(this, &Ram::get_direct_mem_ptr);
    }

    // The bytes move, so a pointer that is used after its invalidation gives a wrong result.
    void allow_dmi(bool allowed) {
        grants_ = allowed;
        socket->invalidate_direct_mem_ptr(base + 64, base + 64);
        retired_.push_back(bytes);
        bytes.swap(retired_.back());
    }

private:
    void serve(Payload& payload) {
        const std::uint64_t offset = payload.get_address() - base, length = payload.get_data_length();
        unsigned char* data = payload.get_data_ptr();
        const bool good = bursts++ != failing && offset < bytes.size() && length <= bytes.size() - offset;
        if (good && payload.is_read()) std::memcpy(data, &bytes[offset], length);
        if (good && payload.is_write()) std::memcpy(&bytes[offset], data, length);
        if (sets_status) payload.set_response_status(good ? tlm::TLM_OK_RESPONSE : tlm::TLM_ADDRESS_ERROR_RESPONSE);
        payload.set_dmi_allowed(grants_);
        largest = std::max(largest, length);
        unaligned += (length & (length - 1)) || payload.get_address() % length;
        payload.set_address(offset);  // as an interconnect may
        if (keeps) {
            payload.acquire();
            sc_assert(kept.try_emplace(&payload, data, data + length).second);
        }
    }

    void b_transport(int, Payload& payload, sc_time& delay) {
        if (bursts >= hanging) {
            wait(answer_late);
            std::memset(payload.get_data_ptr(), 0xEE, payload.get_data_length());
            return;
        }
        serve(payload);
        most_open = std::max(most_open, ++open);
        if (waits) wait(latency); else delay += latency;
        --open;
    }

    tlm::tlm_sync_enum nb_transport_fw(int, Payload& payload, tlm::tlm_phase& phase, sc_time& delay) {
        if (phase == tlm::END_RESP) {
            sc_assert(responding_ == &payload);
            responding_ = nullptr;
            response_ended_.notify(SC_ZERO_TIME);
            --open;
            payload.release();
            return tlm::TLM_COMPLETED;
        }
        sc_assert(phase == tlm::BEGIN_REQ && !requesting_ && sc_time_stamp() + delay >= request_ends_);
        if (bursts >= hanging) return tlm::TLM_ACCEPTED;
        Style chosen = static_cast<Style>(style < styles ? style : bursts % styles);
        if (chosen == response_by_return && responding_) chosen = completed;
        serve(payload);
        if (chosen != completed) payload.acquire(), most_open = std::max(most_open, ++open);
        if (chosen == four_phases || chosen == no_end_req) requesting_ = &payload;
        if (chosen < response_by_return) sc_spawn([this, &payload, chosen] { respond(payload, chosen); });
        if (requesting_) return tlm::TLM_ACCEPTED;
        if (chosen == response_by_return) responding_ = &payload;
        phase = chosen == end_req_by_return ? tlm::END_REQ : tlm::BEGIN_RESP;
        delay += chosen == end_req_by_return ? accepting_ : latency;
        request_ends_ = sc_time_stamp() + delay;
        return chosen == completed ? tlm::TLM_COMPLETED : tlm::TLM_UPDATED;
    }

    void respond(Payload& payload, Style chosen) {
        wait(accepting_);
        if (chosen == four_phases) send(payload, tlm::END_REQ);
        wait(latency - accepting_);
        while (responding_) wait(response_ended_);
        responding_ = &payload;
        send(payload, tlm::BEGIN_RESP);
    }

    void send(Payload& payload, tlm::tlm_phase phase) {
        if (requesting_ == &payload) requesting_ = nullptr;
        sc_time delay = SC_ZERO_TIME;
        sc_assert(socket->nb_transport_bw(payload, phase, delay) == tlm::TLM_ACCEPTED);
    }

    bool get_direct_mem_ptr(int, Payload&, tlm::tlm_dmi& dmi) {
        dmi.set_dmi_ptr(bytes.data());
        dmi.set_start_address(base);
        dmi.set_end_address(base + bytes.size() - 1);
        dmi.set_read_latency(latency);
        dmi.set_write_latency(latency);
        dmi.allow_read_write();
        return grants_;
    }

    bool grants_;
    std::vector<std::vector<unsigned char>> retired_;
    const sc_time accepting_{2, SC_NS};
    sc_time request_ends_;
    Payload *requesting_ = nullptr, *responding_ = nullptr;
    sc_event response_ended_;
};
