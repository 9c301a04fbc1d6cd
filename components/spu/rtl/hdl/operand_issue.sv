// Turns a step of the PE nest into the neurons and errors to read, and tells the PEs where to take them from.
module operand_issue
  import spu_pkg::*, control_pkg::*;
#(
    parameter int STORE_WORDS = 64
) (
    input logic clk,
    input command_t command,
    input plan_t plan,
    input step_t step,
    input logic issues,
    input logic half,  // of the operand stores
    output point_t neuron_point,
    output point_t error_point,
    output operand_order_t order
);
  function automatic index_t source_pixel(axis_t axis, axis_step_t at);
    if (plan.pes.phased) return at.first_error + at.pixel + at.turn * axis.error_step;
    return (at.chunk + at.pixel) * axis.stride + at.tap * axis.dilation + axis.origin;
  endfunction

  // The window slides over the taps, or in GC over the pixels. Its first place loads every PE, a new row loads
  // the bottom PEs, and every fourth column refills the shift array.
  function automatic move_e move();
    index_t y = plan.operation == GRADIENT ? step.y.pixel : step.y.turn;
    index_t x = plan.operation == GRADIENT ? step.x.pixel : step.x.turn;
    if (!plan.slides || step.on_bias) return LOAD;
    if (x == 0) return y == 0 ? LOAD : MOVE_UP;
    return x[1:0] == 1 ? REFILL : MOVE_LEFT;
  endfunction

  function automatic point_t multiplied_point(move_e next_move);
    logic by_row = plan.pes.phased || plan.operation == POOL;
    point_t point;
    point.patch = plan.pes.pixel_span != 1 || plan.pes.tap_span != 1;
    point.channel = by_row ? step.row : step.group_input + step.input_index;
    point.y = source_pixel(command.y, step.y);
    point.x = source_pixel(command.x, step.x) + (next_move == REFILL ? 3 : 0);
    point.lanes = point.patch ? '1 : by_row ? step.row_lanes : step.input_lanes;
    if (next_move == MOVE_UP) point.lanes = crossing(4'b1000, '1);
    if (next_move == MOVE_LEFT || step.on_bias || step.tapless) point.lanes = '0;
    return point;
  endfunction

  function automatic index_t store_address(index_t tap);
    index_t area = command.y.kernel * command.x.kernel;
    if (plan.operation == GRADIENT) return step.y.pixel * plan.pes.chunk_x + step.x.pixel;
    if (plan.operation == FORWARD) return step.input_turn * area + tap;
    return step.row_turn * area + tap + (half ? index_t'(STORE_WORDS) : 0);
  endfunction

  always_ff @(posedge clk) begin
    {neuron_point.lanes, error_point.lanes, order.writes_store} <= '0;
    if (issues) begin
      automatic move_e next_move = move();
      automatic point_t point = multiplied_point(next_move);
      automatic index_t tap = step.y.tap * command.x.kernel + step.x.tap;
      automatic logic first_use = covers(
          step.first, plan.operation == GRADIENT ? only(INPUT) | only(TAP_Y) | only(TAP_X) : only(PIXEL_Y) | only(PIXEL_X)
      );
      automatic logic reads_store = plan.loads_kernels || (plan.holds && !first_use);
      if (plan.pes.phased) error_point <= point;
      else neuron_point <= point;
      if (plan.operation == GRADIENT && !reads_store)
        error_point <= '{
            lanes: step.row_lanes, patch: 0, channel: step.row,
            y: step.y.chunk + step.y.pixel, x: step.x.chunk + step.x.pixel
        };
      order <= '{
          move: next_move, on_bias: step.on_bias, reads_store: reads_store, writes_store: plan.holds && first_use,
          store_address: step.tapless ? '0 : store_address_t'(store_address(tap)), tap: word_t'(tap)
      };
    end
  end
endmodule
