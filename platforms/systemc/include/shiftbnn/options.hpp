// What a host tells shiftbnn::Accelerator, and the results that it can ask for. accelerator.hpp includes this.
#ifndef SHIFTBNN_OPTIONS_HPP
#define SHIFTBNN_OPTIONS_HPP

#include <cstdint>
#include <map>
#include <string>

#ifndef SHIFTBNN_PYTHON
#define SHIFTBNN_PYTHON "python3"
#endif

namespace shiftbnn {

struct Options {
    std::string platform = "shift-bnn";           // a built-in name or a TOML file
    std::map<std::string, std::string> settings;  // by the keys of --set
    bool functional = true;                       // otherwise only time is modelled, and writes carry zeros
    unsigned threads = 1;                         // for the C kernels
    std::string python = SHIFTBNN_PYTHON;         // one that has shiftbnn; see `shiftbnn systemc python`
    unsigned timeout_seconds = 600;               // of wall time for one reply; 0 for no limit

    bool non_blocking = false;      // `memory` uses nb_transport_fw and the base protocol's four phases
    bool incomplete_is_ok = false;  // for a memory that sets no response status
    bool registers_wait = true;     // otherwise an access acts at once, and only adds to the annotated delay
    std::uint64_t ddr3_bytes = 0;   // if not 0: it has its own DDR3, of which this much can hold data

    std::string network = {};           // a built-in name or a file, from which the layers get their names
    std::string trace = {};             // a file for `shiftbnn trace`
    std::string trace_level = "layer";  // or "transaction"
};

// One stage of one layer. The maps have the keys of `shiftbnn run --json`, and "total".
struct LayerResult {
    std::string name, kind, stage;
    std::uint64_t cycles = 0, compute_cycles = 0, macs = 0;
    std::map<std::string, std::uint64_t> stall_cycles, dram_bytes;
    std::map<std::string, double> energy_joules;
};

}  // namespace shiftbnn

#endif
