// The model in its Python child process, as the module sees it. Not public.
//
// SystemC owns time: the child never runs ahead, and says with each reply when its next event is due, which
// transfers it has issued and where its interrupt line stands.
#ifndef SHIFTBNN_DETAIL_MODEL_HPP
#define SHIFTBNN_DETAIL_MODEL_HPP

#include <locale>
#include <sstream>

#include "detail_child.hpp"
#include "detail_dma.hpp"

namespace shiftbnn::detail {

class Model : Dma::Listener {
public:
    Dma dma;
    sc_core::sc_event irq_changed;

    Model(const char* name, MemoryPort& memory, const Options& options)
        : dma(memory, *this, options), name_(name), traces_(!options.trace.empty()) {
        spawn_method("advance", due_, [this] { exchange(request(Kind::advance)); });
        start(options);
    }

    ~Model() override {
        if (traces_) child_.wait_for_end();
    }

    pid_t pid() const { return child_.pid(); }
    bool irq_level() const { return irq_level_; }

    // At most `most_bytes` of the payload take part.
    Reply access(Kind kind, Payload& payload, unsigned most_bytes, std::uint32_t tag = 0) {
        Request message = request(kind);
        message.address = payload.get_address();
        message.code = payload.get_command();
        message.data_bytes = payload.get_data_ptr() ? std::min(payload.get_data_length(), most_bytes) : 0;
        message.tag = tag;
        if (kind == Kind::transport || kind == Kind::ddr3_transport) {
            message.streaming_width = payload.get_streaming_width();
            if (payload.get_byte_enable_ptr())
                message.enable_bytes = std::min(payload.get_byte_enable_length(), message.data_bytes);
        }
        return exchange(message, payload.get_data_ptr(), payload.get_byte_enable_ptr());
    }

    // Waits until the DDR3 has answered, which depends on traffic that is yet to come.
    void access_ddr3(Payload& payload) {
        struct Waiting {
            std::map<std::uint32_t, Payload*>& all;
            std::uint32_t tag;
            ~Waiting() { all.erase(tag); }
        } waiting{ddr3_accesses_, next_tag_++};
        ddr3_accesses_[waiting.tag] = &payload;
        access(Kind::ddr3_transport, payload, UINT32_MAX, waiting.tag);
        while (!failed_ && ddr3_accesses_.count(waiting.tag)) sc_core::wait(answered_);
        if (failed_) payload.set_response_status(tlm::TLM_GENERIC_ERROR_RESPONSE);
    }

    void set_reset(bool level) {
        if (level) dma.abandon();
        Request message = request(Kind::reset);
        message.code = level;
        exchange(message);
    }

    std::vector<LayerResult> layers() {
        exchange(request(Kind::layers));
        std::istringstream words(failed_ ? "" : layers_text_);
        std::vector<LayerResult> rows;
        for (std::string field, key, value; std::getline(std::getline(std::getline(words, field), key), value);) {
            if (field == "name") rows.emplace_back().name = value;
            LayerResult& row = rows.back();
            if (field == "kind") row.kind = value;
            if (field == "stage") row.stage = value;
            if (field == "cycles") parse(value, row.cycles);
            if (field == "compute_cycles") parse(value, row.compute_cycles);
            if (field == "macs") parse(value, row.macs);
            if (field == "stall_cycles") parse(value, row.stall_cycles[key]);
            if (field == "dram_bytes") parse(value, row.dram_bytes[key]);
            if (field == "energy_joules") parse(value, row.energy_joules[key]);
        }
        return rows;
    }

private:
    void start(const Options& options) {
        std::vector<std::string> arguments{
            options.python, "-P", "-m", traces_ ? "shiftbnn.studies.traced_bridge" : "shiftbnn.platforms.systemc",
            std::to_string(wire_version), options.platform, options.functional ? "1" : "0",
            std::to_string(options.threads), std::to_string(options.ddr3_bytes), options.network, options.trace,
            options.trace_level};
        for (const auto& [key, value] : options.settings) arguments.insert(arguments.end(), {key, value});
        std::string failure;
        try {
            child_.start(arguments, options.timeout_seconds);
            const Reply hello = read<Reply>();
            if (!hello.text_bytes) return dma.configure(read<Bus>());
            failure = read_text(hello.text_bytes);
        } catch (const ChildError& error) {
            failure = error.what();
        }
        fail(failure);
    }

    // These two messages need no reply, so they leave with the next request.

    void transfer_ended(const OpenTransfer& transfer, bool moved, std::uint64_t delay_ps) override {
        Request message = request(Kind::transfer_done);
        message.address = transfer.tag;
        message.delay_ps = delay_ps;
        message.code = moved ? tlm::TLM_OK_RESPONSE : tlm::TLM_GENERIC_ERROR_RESPONSE;
        if (moved && transfer.reads() && transfer.data) message.data_bytes = static_cast<std::uint32_t>(transfer.length);
        child_.write(&message, sizeof message);
        child_.write(transfer.data.get(), message.data_bytes);
        due_.notify(from_ps(delay_ps));
    }

    void burst_failed(const Burst& burst) override {
        const Fault fault{burst.transfer->command, static_cast<std::uint32_t>(burst.span.length)};
        Request message = request(Kind::fault);
        message.address = burst.span.address;
        message.code = burst.get_response_status();
        message.data_bytes = sizeof fault;
        child_.write(&message, sizeof message);
        child_.write(&fault, sizeof fault);
        due_.notify(sc_core::SC_ZERO_TIME);
    }

    // Sends a request, and acts on the reply. A read's result replaces `data`.
    Reply exchange(const Request& message, unsigned char* data = nullptr, const unsigned char* enables = nullptr) {
        if (!failed_) {
            try {
                child_.write(&message, sizeof message);
                child_.write(data, message.data_bytes);
                child_.write(enables, message.enable_bytes);
                child_.flush();
                return receive(message, data);
            } catch (const ChildError& error) {
                fail(error.what());
            }
        }
        Reply refusal{};
        refusal.status = tlm::TLM_GENERIC_ERROR_RESPONSE;
        return refusal;
    }

    Reply receive(const Request& message, unsigned char* data) {
        const Reply reply = read<Reply>();
        if (message.kind == Kind::layers)
            layers_text_ = read_text(reply.data_bytes);
        else
            read_data(data, reply.data_bytes, message.data_bytes);
        const std::string text = read_text(reply.text_bytes);
        dma.set_halted(reply.halted);
        for (std::uint32_t index = 0; index < reply.transfers; ++index) receive_transfer();
        for (std::uint32_t index = 0; index < reply.answers; ++index) receive_answer();
        set_irq(reply.irq != 0);
        due_.cancel();
        if (reply.next_event_ps != never) due_.notify(until(reply.next_event_ps));
        if (!text.empty()) SC_REPORT_WARNING("shiftbnn/job", (name_ + ": " + text).c_str());
        return reply;
    }

    void receive_transfer() {
        auto transfer = std::make_shared<OpenTransfer>(read<Transfer>());
        if (transfer->data && !transfer->reads()) child_.read(transfer->data.get(), transfer->length);
        dma.submit(std::move(transfer));
    }

    void receive_answer() {
        const Answer answer = read<Answer>();
        const auto waiting = ddr3_accesses_.extract(answer.tag);
        if (!waiting) return static_cast<void>(read_text(answer.data_bytes));  // its thread was reset
        Payload& payload = *waiting.mapped();
        read_data(payload.get_data_ptr(), answer.data_bytes, payload.get_data_length());
        payload.set_response_status(static_cast<tlm::tlm_response_status>(answer.status));
        answered_.notify(sc_core::SC_ZERO_TIME);
    }

    template <typename Record>
    Record read() {
        Record record;
        child_.read(&record, sizeof record);
        return record;
    }

    void read_data(unsigned char* data, std::uint32_t size_bytes, std::uint32_t room_bytes) {
        if (size_bytes > room_bytes) throw ChildError("the Python process sent a malformed reply");
        child_.read(data, size_bytes);
    }

    std::string read_text(std::uint32_t size_bytes) {
        std::string text(size_bytes, '\0');
        child_.read(text.data(), text.size());
        return text;
    }

    template <typename Number>
    static void parse(const std::string& text, Number& number) {
        std::istringstream stream(text);
        stream.imbue(std::locale::classic());
        stream >> number;
    }

    void set_irq(bool level) {
        if (level != irq_level_) irq_changed.notify(sc_core::SC_ZERO_TIME);
        irq_level_ = level;
    }

    void fail(const std::string& reason) {
        failed_ = true;
        child_.stop();
        dma.abandon();
        set_irq(true);
        answered_.notify(sc_core::SC_ZERO_TIME);
        SC_REPORT_ERROR("shiftbnn/bridge", (name_ + ": " + reason).c_str());
    }

    static Request request(Kind kind) {
        Request message{};
        message.kind = kind;
        message.now_ps = now_ps();
        return message;
    }

    const std::string name_;
    const bool traces_;
    Child child_;
    sc_core::sc_event due_, answered_;
    std::map<std::uint32_t, Payload*> ddr3_accesses_;
    std::uint32_t next_tag_ = 0;
    std::string layers_text_;
    bool irq_level_ = false, failed_ = false;
};

}  // namespace shiftbnn::detail

#endif
