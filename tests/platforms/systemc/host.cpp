// A SystemC host that does what its standard input says, and prints a line for each command that asks.
// Arguments: KEY=VALUE, for this host or, if it does not know the key, for the platform.
#include <systemc>  // first, as in many hosts: the bridge must still find sc_spawn

#include <shiftbnn/accelerator.hpp>

#include <filesystem>
#include <fstream>
#include <iostream>

#include "ram.hpp"

struct Host : sc_module {
    tlm_utils::simple_initiator_socket<Host> cpu{"cpu"};
    tlm_utils::simple_initiator_socket<Host, 128> loader{"loader"};
    sc_signal<bool> irq{"irq"}, reset{"reset"};
    shiftbnn::Accelerator<32, 128> acc;
    Ram ram;

    Host(sc_module_name name, const shiftbnn::Options& options, bool dmi)
        : sc_module(name), acc("acc", options), ram("ram", dmi) {
        cpu.bind(acc.registers);
        loader.bind(acc.ddr3);
        if (!options.ddr3_bytes) acc.memory.bind(ram.socket);
        acc.irq(irq);
        acc.reset(reset);
        sc_spawn([this] {
            for (std::string command; std::cin >> command;) obey(command);
        });
    }

    template <typename T = std::uint64_t>
    static T next() {
        T value{};
        std::cin >> value;
        return value;
    }

    template <typename... Values>
    static void answer(const Values&... values) {
        ((std::cout << "=") << ... << (std::ostringstream() << " " << values).str()) << std::endl;
    }

    static long long ps(const sc_time& time) { return std::llround(time.to_seconds() * 1e12); }

    void obey(const std::string& command) {
        if (command == "load") load(next<std::string>());
        else if (command == "grow") ram.bytes.resize(next());
        else if (command == "save") save(next<std::string>());
        else if (command == "wait") wait(static_cast<double>(next()), SC_NS);
        else if (command == "irq") wait_for_irq();
        else if (command == "line") wait(1, SC_NS), answer(command, irq.read());
        else if (command == "reset") reset.write(next()), wait(10, SC_NS);
        else if (command == "reset_threads" || command == "kill_threads") stop_threads(acc, command[0] == 'k');
        else if (command == "signal") kill(acc.pid(), static_cast<int>(next()));
        else if (command == "layers") print_layers();
        else if (command == "waits") ram.waits = true;
        else if (command == "sets_no_status") ram.sets_status = false;
        else if (command == "keeps") ram.keeps = true;
        else if (command == "kept") release_kept();
        else if (command == "style") ram.style = next();
        else if (command == "latency") ram.latency = sc_time(static_cast<double>(next()), SC_NS);
        else if (command == "dmi") ram.allow_dmi(next());
        else if (command == "fail") ram.failing = ram.bursts + next();
        else if (command == "hang") ram.hanging = ram.bursts + next();
        else if (command == "recover") ram.hanging = UINT64_MAX;
        else if (command == "answer_late") ram.answer_late.notify();
        else if (command == "bursts") answer(command, ram.bursts, ram.largest, ram.most_open);
        else if (command == "unaligned") answer(command, ram.unaligned);
        else if (command.rfind("ddr3_", 0) == 0) copy_ddr3(command);
        else access(command);
    }

    void load(const std::string& path) {
        ram.bytes.resize(std::filesystem::file_size(path));
        std::ifstream(path, std::ios::binary).read(reinterpret_cast<char*>(ram.bytes.data()), ram.bytes.size());
        ram.base = next();
    }

    void save(const std::string& path) {
        std::ofstream(path, std::ios::binary).write(reinterpret_cast<char*>(ram.bytes.data()), ram.bytes.size());
    }

    void wait_for_irq() {
        while (!irq) wait(irq.posedge_event());
        answer("irq", ps(sc_time_stamp()));
    }

    static void stop_threads(sc_object& parent, bool for_good) {
        for (sc_object* child : std::vector(parent.get_child_objects())) {
            stop_threads(*child, for_good);
            sc_process_handle process(child);
            if (process.valid() && process.proc_kind() == SC_THREAD_PROC_) for_good ? process.kill() : process.reset();
        }
    }

    void print_layers() {
        std::cout.precision(17);
        for (const shiftbnn::LayerResult& row : acc.layers())
            std::cout << "layer " << row.name << " " << row.kind << " " << row.stage << " " << row.cycles << " "
                      << row.compute_cycles << " " << row.macs << " " << row.stall_cycles.at("features") << " "
                      << row.dram_bytes.at("total") << " " << row.energy_joules.at("total") << std::endl;
    }

    void release_kept() {
        std::size_t intact = 0;
        for (auto& [payload, data] : ram.kept) {
            intact += std::equal(data.begin(), data.end(), payload->get_data_ptr());
            payload->release();
        }
        answer("kept", intact);
        ram.kept.clear();
    }

    // All of the host's bytes: ddr3_write or ddr3_read, or ddr3_poke or ddr3_peek by debug transport.
    void copy_ddr3(const std::string& command) {
        Payload payload;
        describe(payload, command == "ddr3_write" || command == "ddr3_poke", ram.base, ram.bytes);
        if (command == "ddr3_poke" || command == "ddr3_peek") return answer(command, loader->transport_dbg(payload));
        sc_time delay = SC_ZERO_TIME;
        loader->b_transport(payload, delay);
        answer(command, payload.get_response_status(), ps(sc_time_stamp() + delay));
    }

    static void describe(Payload& payload, bool writes, std::uint64_t address, std::vector<unsigned char>& data) {
        payload.set_command(writes ? tlm::TLM_WRITE_COMMAND : tlm::TLM_READ_COMMAND);
        payload.set_address(address);
        payload.set_data_ptr(data.data());
        payload.set_data_length(data.size());
        payload.set_streaming_width(data.size());
    }

    // read ADDRESS, write ADDRESS WORD, long ADDRESS (a read of a mebibyte), ahead ADDRESS NS (a read with a
    // delay), peek ADDRESS BYTES and poke ADDRESS WORD (debug), or lane ADDRESS WORD (a 64-bit CPU's write).
    void access(const std::string& command) {
        const bool writes = command == "write" || command == "poke" || command == "lane";
        const std::uint64_t address = next(), lane = command == "lane" ? address % 8 : 0;
        std::vector<unsigned char> data(command == "long" ? 1 << 20 : command == "peek" ? next() : 4 << (command == "lane"));
        std::uint32_t word = writes ? next<std::uint32_t>() : 0;
        if (writes) std::memcpy(&data[lane], &word, 4);
        unsigned char enables[8] = {};
        std::memset(&enables[lane], TLM_BYTE_ENABLED, 4);
        Payload payload;
        describe(payload, writes, address - lane, data);
        if (command == "lane") payload.set_byte_enable_ptr(enables), payload.set_byte_enable_length(8);
        const sc_time called = sc_time_stamp();
        sc_time delay(command == "ahead" ? static_cast<double>(next()) : 0, SC_NS);
        int outcome;
        if (command == "peek" || command == "poke") {
            outcome = cpu->transport_dbg(payload);
        } else {
            cpu->b_transport(payload, delay);
            if (command == "ahead") return answer(command, ps(sc_time_stamp() - called), ps(delay));
            wait(delay);
            outcome = payload.get_response_status();
        }
        std::memcpy(&word, &data[lane], std::min<std::size_t>(4, data.size()));
        if (!writes || outcome <= 0) answer(command, outcome, word);
    }
};

int sc_main(int argc, char* argv[]) {
    shiftbnn::Options options;
    bool dmi = false;
    for (int index = 1; index < argc; ++index) {
        const std::string argument = argv[index], key = argument.substr(0, argument.find('='));
        const std::string value = argument.substr(key.size() + 1);
        if (key == "python") options.python = value;
        else if (key == "platform") options.platform = value;
        else if (key == "functional") options.functional = value == "1";
        else if (key == "timeout") options.timeout_seconds = std::stoi(value);
        else if (key == "non_blocking") options.non_blocking = value == "1";
        else if (key == "incomplete_is_ok") options.incomplete_is_ok = value == "1";
        else if (key == "registers_wait") options.registers_wait = value == "1";
        else if (key == "ddr3_bytes") options.ddr3_bytes = std::stoull(value);
        else if (key == "network") options.network = value;
        else if (key == "trace") options.trace = value;
        else if (key == "trace_level") options.trace_level = value;
        else if (key == "grants_dmi") dmi = value == "1";
        else if (key == "resolution_fs") sc_set_time_resolution(std::stod(value), SC_FS);
        else if (key == "carries_on") sc_report_handler::set_actions(SC_ERROR, SC_DISPLAY);
        else options.settings[key] = value;
    }
    Host host("host", options, dmi);
    sc_start();
    return 0;
}
