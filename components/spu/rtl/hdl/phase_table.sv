// The phases of BW along one axis. Before a tile starts, it takes one class of taps a cycle, from the kernel's
// last tap down, and notes the phase that those taps reach.
module phase_table
  import spu_pkg::*, control_pkg::*;
(
    input logic clk,
    input axis_t axis,
    input logic clear,
    input logic build,
    output logic last_class,

    input logic finishing,  // phases that no tap reaches have their results written too
    input logic [3:0] from_phase,
    output logic [3:0] phase,  // the first one to visit from there on
    output logic last_phase,
    output phase_t entry
);
  typedef logic [PHASES-1:0] phases_t;

  index_t tap_class, class_phase, class_error;
  index_t first_taps[PHASES], first_errors[PHASES];
  phases_t reached, has_extra_tap;

  assign last_class = tap_class + 1 >= smaller(axis.tap_step, axis.kernel);

  logic wraps, all_noted;
  assign wraps = class_phase < axis.dilation_phases;

  always_ff @(posedge clk)
    if (clear) begin
      {tap_class, class_phase, class_error} <= {18'sd0, axis.last_tap_phase, axis.last_tap_error};
      {reached, all_noted} <= '0;
    end else if (build && !all_noted) begin
      reached[4'(class_phase)] <= 1'b1;
      has_extra_tap[4'(class_phase)] <= tap_class < axis.longer_classes;
      first_taps[4'(class_phase)] <= axis.kernel - 1 - tap_class;
      first_errors[4'(class_phase)] <= class_error;
      all_noted <= last_class;
      tap_class <= tap_class + 1;
      class_phase <= class_phase - axis.dilation_phases + (wraps ? axis.stride : 0);
      class_error <= class_error + axis.dilation_errors + (wraps ? 1 : 0);
    end

  always_comb begin
    phases_t present, left, lowest;
    present = lanes_within(0, axis.phase_results > 0 ? axis.stride : axis.longer_phases);
    left = (finishing || (present & reached) == 0 ? present : present & reached) & ('1 << from_phase);
    lowest = left & -left;
    phase = {|(lowest & 16'hff00), |(lowest & 16'hf0f0), |(lowest & 16'hcccc), |(lowest & 16'haaaa)};
    last_phase = left == lowest;
    entry.pixels = axis.phase_results + (index_t'(phase) < axis.longer_phases ? 1 : 0);
    entry.taps = !reached[phase] ? 0 : axis.phase_taps + (has_extra_tap[phase] ? 1 : 0);
    entry.first_tap = first_taps[phase];
    entry.first_error = first_errors[phase];
  end
endmodule
