"""The SPU in SystemVerilog (`hdl/`), and what runs it under Verilator in the place of the model."""
