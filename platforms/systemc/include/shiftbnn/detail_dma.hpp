// The DMA engine's port. The child sends whole transfers, and this does with them what
// components/dma/bursts.py does in a SimPy host, so that no burst costs a message. Not public.
#ifndef SHIFTBNN_DETAIL_DMA_HPP
#define SHIFTBNN_DETAIL_DMA_HPP

#include "detail_transfer.hpp"
#include "options.hpp"

#include <tlm_utils/peq_with_cb_and_phase.h>

#include <deque>

namespace shiftbnn::detail {

using MemoryPort = sc_core::sc_port_b<tlm::tlm_fw_transport_if<>>;

class Dma {
public:
    struct Listener {
        virtual void transfer_ended(const OpenTransfer& transfer, bool moved, std::uint64_t delay_ps) = 0;
        virtual void burst_failed(const Burst& burst) = 0;
        virtual ~Listener() = default;
    };

    Dma(MemoryPort& port, Listener& listener, const Options& options)
        : port_(port), listener_(listener), non_blocking_(options.non_blocking),
          incomplete_is_ok_(options.incomplete_is_ok) {
        spawn_method("issue", wake_, [this] { issue(); });
    }

    void configure(const Bus& bus) {
        bus_ = bus;
        // Who asks for four phases wants the memory to time each burst.
        if (non_blocking_ && bus.dmi == Bus::Dmi::where_hinted) bus_.dmi = Bus::Dmi::never;
        ends_ps_.assign(bus.outstanding, 0);
        for (std::uint64_t index = 0; index < bus.outstanding && !non_blocking_; ++index) spawn_sender();
    }

    void submit(std::shared_ptr<OpenTransfer> transfer) {
        unissued_.push_back(std::move(transfer));
        wake_.notify(sc_core::SC_ZERO_TIME);
    }

    // While it is halted it starts no burst, and fails what it is given.
    void set_halted(bool halted) {
        if (halted && !halted_) wake_.notify(sc_core::SC_ZERO_TIME);
        halted_ = halted;
    }

    // Forgets all that is under way. A late answer completes its handshake, and touches nothing else.
    void abandon() {
        ++resets_;
        unissued_.clear();
        for (; !unsent_.empty(); unsent_.pop_front()) unsent_.front()->release();
        open_ = free_ps_ = 0;
        open_request_ = nullptr;
        ends_ps_.assign(ends_ps_.size(), 0);
    }

    tlm::tlm_sync_enum nb_transport_bw(Payload& payload, const tlm::tlm_phase& phase, const sc_core::sc_time& delay) {
        if (phase == tlm::END_REQ || phase == tlm::BEGIN_RESP) phases_.notify(payload, phase, delay);
        return tlm::TLM_ACCEPTED;
    }

    void invalidate_dmi(std::uint64_t first, std::uint64_t last) {
        const auto overlaps = [&](const tlm::tlm_dmi& view) {
            return view.get_start_address() <= last && first <= view.get_end_address();
        };
        views_.erase(std::remove_if(views_.begin(), views_.end(), overlaps), views_.end());
    }

private:
    void issue() {
        while (!unissued_.empty()) {
            const std::shared_ptr<OpenTransfer> transfer = unissued_.front();
            if (halted_) {
                unissued_.pop_front();
                answer(*transfer, transfer->length - transfer->issued_bytes);
            } else if (const tlm::tlm_dmi* view = open_ || transfer->issued_bytes ? nullptr : view_of(*transfer)) {
                unissued_.pop_front();
                copy(*transfer, *view);
            } else if (open_ == bus_.outstanding || open_request_) {
                return;
            } else if (free_ps_ > now_ps()) {
                return wake_.notify(until(free_ps_));
            } else {
                Burst& burst = pool_.next_burst(transfer, bus_);
                if (transfer->issued_bytes == transfer->length) unissued_.pop_front();
                burst.last_beat_ps = free_ps_ = now_ps() + hold_ps(bus_, burst.span);
                burst.resets = resets_;
                ++open_;
                non_blocking_ ? begin_request(burst) : hand_to_sender(burst);
            }
        }
    }

    // Blocking transport: a target may wait, so each open burst needs a thread.

    void hand_to_sender(Burst& burst) {
        unsent_.push_back(&burst);
        if (unsent_.size() > idle_senders_) spawn_sender();  // some were killed, or hang in a target
        handed_.notify();
    }

    void spawn_sender() {
        const auto send_for_ever = [this] {
            for (;;) send(take_unsent());
        };
        sc_core::sc_spawn(send_for_ever, sc_core::sc_gen_unique_name("dma"));
    }

    Burst& take_unsent() {
        struct Idle {
            std::size_t& count;
            ~Idle() { --count; }
        } idle{++idle_senders_};
        while (unsent_.empty()) sc_core::wait(handed_);
        Burst& burst = *unsent_.front();
        unsent_.pop_front();
        return burst;
    }

    void send(Burst& burst) {
        sc_core::sc_time delay = sc_core::SC_ZERO_TIME;
        try {
            port_->b_transport(burst, delay);
        } catch (const sc_core::sc_unwind_exception&) {  // the host has reset or killed this thread
            burst.set_response_status(tlm::TLM_GENERIC_ERROR_RESPONSE);
            responded(burst, sc_core::SC_ZERO_TIME);
            throw;
        }
        responded(burst, delay);
    }

    // Non-blocking transport: one request is open at a time.

    void begin_request(Burst& burst) {
        open_request_ = &burst;
        tlm::tlm_phase phase = tlm::BEGIN_REQ;
        sc_core::sc_time delay = sc_core::SC_ZERO_TIME;
        const tlm::tlm_sync_enum sync = port_->nb_transport_fw(burst, phase, delay);
        if (sync == tlm::TLM_UPDATED) phases_.notify(burst, phase, delay);
        if (sync == tlm::TLM_COMPLETED) phases_.notify(burst, tlm::END_RESP, delay);
    }

    void enter_phase(Payload& payload, const tlm::tlm_phase& phase) {
        Burst& burst = static_cast<Burst&>(payload);
        if (open_request_ == &burst) {
            open_request_ = nullptr;
            wake_.notify();
        }
        if (phase == tlm::END_REQ) return;
        if (phase == tlm::BEGIN_RESP) {
            tlm::tlm_phase end = tlm::END_RESP;
            sc_core::sc_time delay = sc_core::SC_ZERO_TIME;
            port_->nb_transport_fw(burst, end, delay);
        }
        responded(burst, sc_core::SC_ZERO_TIME);
    }

    // Both kinds: a burst ends when the memory has answered and its last beat has passed.

    void responded(Burst& burst, const sc_core::sc_time& delay) {
        const bool forgiven = incomplete_is_ok_ && burst.get_response_status() == tlm::TLM_INCOMPLETE_RESPONSE;
        if (!burst.is_response_ok() && !forgiven && burst.resets == resets_ && !halted_) {
            set_halted(true);
            listener_.burst_failed(burst);
        }
        dmi_is_hinted_ |= burst.is_dmi_allowed();
        ends_.notify(burst, tlm::END_RESP, std::max(delay, until(burst.last_beat_ps)));
    }

    void end(Payload& payload, const tlm::tlm_phase&) {
        Burst& burst = static_cast<Burst&>(payload);
        if (burst.resets == resets_) {
            --open_;
            answer(*burst.transfer, burst.span.length);
            wake_.notify();
        }
        burst.release();
    }

    void answer(OpenTransfer& transfer, std::uint64_t size_bytes) {
        transfer.answered_bytes += size_bytes;
        if (transfer.answered_bytes == transfer.length) listener_.transfer_ended(transfer, !halted_, 0);
    }

    // DMI. It waits for a hint, because a multi_passthrough socket without DMI takes the question for an error.

    const tlm::tlm_dmi* view_of(const OpenTransfer& transfer) {
        for (const tlm::tlm_dmi& view : views_)
            if (serves(view, transfer, transfer.address))
                return serves(view, transfer, transfer.last_address()) ? &view : nullptr;
        if (bus_.dmi == Bus::Dmi::never || (bus_.dmi == Bus::Dmi::where_hinted && !dmi_is_hinted_)) return nullptr;
        Payload question;
        question.set_command(static_cast<tlm::tlm_command>(transfer.command));
        question.set_address(transfer.address);
        tlm::tlm_dmi view;
        dmi_is_hinted_ = port_->get_direct_mem_ptr(question, view) && serves(view, transfer, transfer.address);
        if (!dmi_is_hinted_) return nullptr;
        views_.push_back(view);
        return view_of(transfer);
    }

    static bool serves(const tlm::tlm_dmi& view, const OpenTransfer& transfer, std::uint64_t address) {
        return (transfer.reads() ? view.is_read_allowed() : view.is_write_allowed()) &&
               view.get_start_address() <= address && address <= view.get_end_address();
    }

    // The data moves at once, and the transfer ends when its last burst would have.
    void copy(OpenTransfer& transfer, const tlm::tlm_dmi& view) {
        for (std::uint64_t run = 0; transfer.data && run * transfer.run_bytes < transfer.length; ++run) {
            unsigned char* stored = view.get_dmi_ptr() + (transfer.run_address(run) - view.get_start_address());
            unsigned char* packed = &transfer.data[run * transfer.run_bytes];
            std::memcpy(transfer.reads() ? packed : stored, transfer.reads() ? stored : packed, transfer.run_bytes);
        }
        const std::uint64_t latency_ps = to_ps(transfer.reads() ? view.get_read_latency() : view.get_write_latency());
        const std::uint64_t arrival_ps = now_ps();
        std::uint64_t end_ps = arrival_ps;
        free_ps_ = std::max(free_ps_, arrival_ps);
        while (transfer.issued_bytes < transfer.length) {
            std::uint64_t& slot_ps = ends_ps_[oldest_];
            const std::uint64_t start_ps = std::max(free_ps_, slot_ps);
            free_ps_ = start_ps + hold_ps(bus_, transfer.next_burst(bus_));
            end_ps = slot_ps = std::max(free_ps_, start_ps + latency_ps);
            if (++oldest_ == bus_.outstanding) oldest_ = 0;
        }
        listener_.transfer_ended(transfer, true, end_ps - arrival_ps);
    }

    MemoryPort& port_;
    Listener& listener_;
    const bool non_blocking_, incomplete_is_ok_;
    Bus bus_{};
    BurstPool pool_;
    sc_core::sc_event wake_, handed_;
    tlm_utils::peq_with_cb_and_phase<Dma> phases_{this, &Dma::enter_phase}, ends_{this, &Dma::end};

    std::deque<std::shared_ptr<OpenTransfer>> unissued_;
    std::deque<Burst*> unsent_;
    Burst* open_request_ = nullptr;
    std::size_t idle_senders_ = 0;
    std::uint64_t open_ = 0, free_ps_ = 0, resets_ = 0;
    bool halted_ = false;

    std::vector<tlm::tlm_dmi> views_;
    bool dmi_is_hinted_ = false;
    std::vector<std::uint64_t> ends_ps_;  // a ring with the ends of the latest bursts that DMI stood for
    std::size_t oldest_ = 0;
};

}  // namespace shiftbnn::detail

#endif
