// Uses every public name of the C++ header. It is only compiled.
#include <shiftbnn/accelerator.hpp>

using Wide = shiftbnn::Accelerator<32, 128>;

static_assert(std::is_same_v<shiftbnn::Accelerator<>, shiftbnn::Accelerator<32, 32>>);
static_assert(std::is_base_of_v<sc_core::sc_module, Wide>);

pid_t bind(tlm::tlm_initiator_socket<32>& cpu, tlm::tlm_target_socket<128>& ram, sc_core::sc_signal<bool>& irq) {
    shiftbnn::Options options{"rc-acc", {{"spu.count", "8"}}, false, 2, SHIFTBNN_PYTHON, 60};
    options.platform = std::string("shift-bnn");
    options.settings["tile.size"] = "2";
    options.functional = true;
    options.threads = 1;
    options.python = std::string("python3");
    options.timeout_seconds = 0;

    shiftbnn::Accelerator<> by_default("by_default");
    Wide accelerator("accelerator", options);
    cpu.bind(accelerator.registers);
    accelerator.memory.bind(ram);
    accelerator.irq(irq);
    return accelerator.kind() ? accelerator.pid() : 0;
}
