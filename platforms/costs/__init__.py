"""What a run costs in energy, and a design in FPGA resources."""
