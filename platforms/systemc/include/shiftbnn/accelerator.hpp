// Any shiftbnn platform as a SystemC module. Needs C++17 and POSIX. The model runs in a Python child process.
#ifndef SHIFTBNN_ACCELERATOR_HPP
#define SHIFTBNN_ACCELERATOR_HPP

#include "detail_model.hpp"
#include "options.hpp"
#include "registers.h"

#include <tlm_utils/simple_initiator_socket.h>
#include <tlm_utils/simple_target_socket.h>

namespace shiftbnn {

// If the child cannot start, dies or falls silent, the module reports an SC_ERROR of type "shiftbnn/bridge".
// Should the host carry on, `irq` stays high and every register access fails, so that no driver waits for ever.
//
// The sockets' widths only have to match the host's. The setting dma.width_bits decides the time.
template <unsigned RegisterBusWidth = 32, unsigned MemoryBusWidth = 32>
class Accelerator : public sc_core::sc_module {
public:
    tlm_utils::simple_target_socket<Accelerator, RegisterBusWidth> registers{"registers"};
    tlm_utils::simple_initiator_socket<Accelerator, MemoryBusWidth> memory{"memory"};
    sc_core::sc_out<bool> irq{"irq"};
    // Optional and active high.
    sc_core::sc_port<sc_core::sc_signal_in_if<bool>, 1, sc_core::SC_ZERO_OR_MORE_BOUND> reset{"reset"};
    // With Options::ddr3_bytes, the host's way into the accelerator's own DDR3. Leave `memory` unbound then.
    tlm_utils::simple_target_socket_optional<Accelerator, MemoryBusWidth> ddr3{"ddr3"};

    explicit Accelerator(sc_core::sc_module_name name, const Options& options = {})
        : sc_module(name), registers_wait_(options.registers_wait), model_(this->name(), memory, options) {
        registers.register_b_transport(this, &Accelerator::access_registers);
        registers.register_transport_dbg(this, &Accelerator::debug_registers);
        memory.register_nb_transport_bw(this, &Accelerator::nb_transport_bw);
        memory.register_invalidate_direct_mem_ptr(this, &Accelerator::invalidate_dmi);
        ddr3.register_b_transport(this, &Accelerator::access_ddr3);
        ddr3.register_transport_dbg(this, &Accelerator::debug_ddr3);
        if (options.ddr3_bytes) memory.bind(no_memory_);

        detail::spawn_method("drive_irq", model_.irq_changed, [this] { irq.write(model_.irq_level()); });
        sc_core::sc_spawn_options on_reset;
        on_reset.spawn_method();
        on_reset.set_sensitivity(&reset);
        sc_core::sc_spawn([this] { obey_reset(); }, "obey_reset", &on_reset);
    }

    const char* kind() const override { return "shiftbnn::Accelerator"; }

    // The Python process, or 0 once it is known to have ended.
    pid_t pid() const { return model_.pid(); }

    // The latest job's cycles, traffic and energy, for each layer and stage so far.
    std::vector<LayerResult> layers() { return model_.layers(); }

private:
    using Payload = detail::Payload;

    void access_registers(Payload& payload, sc_core::sc_time& delay) {
        if (registers_wait_) synchronise(delay);
        if (payload.get_data_length() > SBNN_WINDOW_BYTES)
            return payload.set_response_status(tlm::TLM_ADDRESS_ERROR_RESPONSE);
        const detail::Reply reply = model_.access(detail::Kind::transport, payload, SBNN_WINDOW_BYTES);
        payload.set_response_status(static_cast<tlm::tlm_response_status>(reply.status));
        delay += detail::from_ps(reply.value);
    }

    unsigned debug_registers(Payload& payload) {
        return static_cast<unsigned>(model_.access(detail::Kind::debug, payload, SBNN_WINDOW_BYTES).value);
    }

    void access_ddr3(Payload& payload, sc_core::sc_time& delay) {
        synchronise(delay);
        model_.access_ddr3(payload);
    }

    unsigned debug_ddr3(Payload& payload) {
        return static_cast<unsigned>(model_.access(detail::Kind::ddr3_debug, payload, UINT32_MAX).value);
    }

    tlm::tlm_sync_enum nb_transport_bw(Payload& payload, tlm::tlm_phase& phase, sc_core::sc_time& delay) {
        return model_.dma.nb_transport_bw(payload, phase, delay);
    }

    void invalidate_dmi(sc_dt::uint64 first, sc_dt::uint64 last) { model_.dma.invalidate_dmi(first, last); }

    void obey_reset() {
        if (reset.size()) model_.set_reset(reset->read());
    }

    static void synchronise(sc_core::sc_time& delay) {
        if (delay != sc_core::SC_ZERO_TIME) sc_core::wait(delay);
        delay = sc_core::SC_ZERO_TIME;
    }

    const bool registers_wait_;
    tlm_utils::simple_target_socket_optional<Accelerator, MemoryBusWidth> no_memory_{"no_memory"};
    detail::Model model_;
};

}  // namespace shiftbnn

#endif
