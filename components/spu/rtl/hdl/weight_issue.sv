// Turns a nest's step into the weights that it needs: their place in the stream of ε and in the WPB, and where
// they go once they are sampled.
module weight_issue
  import spu_pkg::*, control_pkg::*;
#(
    parameter int STORE_WORDS = 64
) (
    input logic clk,
    input command_t command,
    input plan_t plan,
    input logic uses_weight_nest,
    input step_t step,
    input logic active,
    input logic issues,
    input logic half,  // of the operand stores

    output position_t wanted,
    output lanes_t drawing,
    output logic begins_row,
    output logic begins_replay,
    output logic [6:0] gradients_needed,  // entries of the queue
    output logic [6:0] gradients_used,

    output weight_point_t point,
    output weight_order_t order
);
  index_t area, tap;
  logic [3:0] unit, queue_lane;
  logic [5:0] queue_part, queue_head;
  logic one_row;

  always_comb begin
    logic backward, takes_turns;
    order_e loop_order;
    {backward, takes_turns, loop_order} = 'x;
    {area, tap, unit, one_row, wanted, drawing, begins_row, begins_replay} = 'x;
    if (active) begin
      backward = command.source == SHIFT_BACKWARD;
      loop_order = uses_weight_nest ? WEIGHT_ORDER : plan.pes.order;
      area = command.y.kernel * command.x.kernel;
      tap = step.y.tap * command.x.kernel + step.x.tap;
      wanted.block = step.rows_passed >>> plan.generator_row_bits;
      wanted.slot = (step.inputs_passed >>> plan.generator_input_bits) + index_t'(backward && command.stream.has_bias);
      wanted.tap = backward ? area - 1 - tap : tap;
      if (step.on_bias) {wanted.slot, wanted.tap} = {backward ? 18'sd0 : command.stream.slots, 18'sd0};

      // Where a block's rows go by one at a time, so do its GRNGs. Those without a row shift with the last.
      one_row = plan.pes.row_span == 1;
      takes_turns = one_row && plan.generates && plan.generator_row_bits != 0;
      unit = takes_turns ? 4'(step.rows_passed) ^ {4{backward}} : 0;
      drawing = takes_turns ? 1 << unit : '1;
      if (step.last[ROW] && step.last[ROW_CHUNK]) drawing |= ~step.block_lanes;
      begins_row = covers(step.first, INSIDE[loop_order][ROW_BLOCK]);
      begins_replay = plan.operation == BACKWARD
          && covers(step.first, INSIDE[loop_order][uses_weight_nest ? INPUT_CHUNK : INPUT]);
    end
  end

  // An entry of the gradient queue holds what the PEs summed together: one weight of each GRNG, 16 taps of a
  // kernel, or 16 inputs. The nests descend, so the first of those is in the last lane.
  always_comb begin
    logic [6:0] parts_y, parts_x;
    {parts_y, parts_x} = {7'((command.y.kernel + 18'sd3) >>> 2), 7'((command.x.kernel + 18'sd3) >>> 2)};
    {gradients_needed, gradients_used, queue_part, queue_lane} = {7'd1, 7'(plan.updates), 6'd0, 4'd0};
    if (plan.updates && !step.on_bias && plan.pes.tap_span != 1) begin
      gradients_needed = parts_y * parts_x;
      gradients_used = step.last[TAP_Y] && step.last[TAP_X] ? gradients_needed : 0;
      queue_part = step.y.turn[7:2] * 6'(parts_x) + step.x.turn[7:2];
      queue_lane = ~{step.y.turn[1:0], step.x.turn[1:0]};
    end else if (plan.updates && !step.on_bias && plan.pes.input_span == index_t'(PES)) begin
      queue_lane = ~step.input_turn[3:0];
      gradients_used = 7'(queue_lane == 0 || step.last[INPUT]);
    end
  end

  function automatic lanes_t lanes();
    if (plan.generator_input_bits != 0) return crossing(SIDE'(step.row_lanes), SIDE'(step.input_lanes));
    if (!one_row) return step.row_lanes;
    return !uses_weight_nest && plan.pes.input_span != 1 ? step.input_lanes : 1 << unit;
  endfunction

  function automatic lanes_t store_lanes();
    if (!plan.loads_kernels) return '0;
    return plan.pes.input_span == index_t'(PES) ? 1 << 4'(~step.input_turn) : '1;
  endfunction

  always_ff @(posedge clk) begin
    {point.lanes, order.store_lanes, order.queue_frees} <= '0;
    if (!plan.updates || !active) queue_head <= '0;
    if (issues) begin
      point <= '{lanes: lanes(), row: step.row - index_t'(unit), input_index: step.input_index, tap: tap};
      order <= '{
          unit: unit, store_lanes: store_lanes(),
          store_address: store_address_t'(step.row_turn * area + tap + (half ? index_t'(STORE_WORDS) : 18'sd0)),
          queue_entry: queue_head + queue_part, queue_lane: queue_lane, queue_frees: gradients_used
      };
      queue_head <= queue_head + 6'(gradients_used);
    end
  end
endmodule
