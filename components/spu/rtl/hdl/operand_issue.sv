// Turns a step of the PE nest into the neurons and errors to read, and tells the PEs where to take them from.
module operand_issue
  import spu_pkg::*, control_pkg::*;
#(
    parameter int STORE_WORDS = 64
) (
    input logic clk,
    input command_t command,
    input plan_t plan,
    input logic begins,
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

  // Along one axis, the PEs from `offset` on whose neuron a PE with work will need, now or after `slides` moves.
  function automatic logic [SIDE-1:0] needed(axis_step_t at, index_t offset, logic slides);
    logic over_pixels = plan.operation == GRADIENT;
    index_t moves = slides ? (over_pixels ? at.pixels : at.taps) - 1 : 0;
    return SIDE'(lanes_within(offset + (over_pixels ? at.tap : at.pixel), (over_pixels ? at.taps : at.pixels) + moves));
  endfunction

  function automatic lanes_t patch_lanes(move_e next_move);
    index_t y = plan.operation == GRADIENT ? step.y.pixel : step.y.turn;
    index_t x = plan.operation == GRADIENT ? step.x.pixel : step.x.turn;
    logic [SIDE-1:0] rows = needed(step.y, next_move == MOVE_UP ? y : 0, plan.slides && next_move != REFILL);
    logic [SIDE-1:0] columns = needed(step.x, next_move == REFILL ? x + 3 : 0, plan.slides);
    return next_move == MOVE_LEFT ? '0 : crossing(next_move == MOVE_UP ? rows & 4'b1000 : rows, columns);
  endfunction

  function automatic point_t multiplied_point(move_e next_move);
    logic by_row = plan.pes.phased || plan.operation == POOL;
    point_t point;
    point.patch = plan.pes.pixel_span != 1 || plan.pes.tap_span != 1;
    point.channel = by_row ? step.row : step.group_input + step.input_index;
    point.y = source_pixel(command.y, step.y);
    point.x = source_pixel(command.x, step.x) + (next_move == REFILL ? 3 : 0);
    point.lanes = point.patch ? patch_lanes(next_move) : by_row ? step.row_lanes : step.input_lanes;
    if (step.on_bias || step.tapless) point.lanes = '0;
    return point;
  endfunction

  function automatic index_t store_address(index_t tap);
    index_t area = command.y.kernel * command.x.kernel;
    if (plan.operation == GRADIENT) return step.y.pixel * plan.pes.chunk_x + step.x.pixel;
    if (plan.operation == FORWARD) return step.input_turn * area + tap;
    return step.row_turn * area + tap + (half ? index_t'(STORE_WORDS) : 0);
  endfunction

  // A dense layer's errors serve all its inputs, so they are read once.
  point_t last_errors;

  always_ff @(posedge clk) begin
    {neuron_point.lanes, error_point.lanes, order.writes_store, order.reads_errors} <= '0;
    if (begins) begin
      last_errors <= '1;
    end else if (issues) begin
      automatic move_e next_move = move();
      automatic point_t point = multiplied_point(next_move), errors = point;
      automatic index_t tap = step.y.tap * command.x.kernel + step.x.tap;
      automatic loops_t reuses = plan.operation == GRADIENT ? only(INPUT) | only(TAP_Y) | only(TAP_X)
          : only(PIXEL_Y) | only(PIXEL_X);
      automatic logic first_use = covers(step.first, reuses);
      automatic logic reads_store = plan.loads_kernels || (plan.holds && !first_use);
      automatic logic reads_errors = plan.pes.phased || (plan.operation == GRADIENT && !reads_store);
      if (plan.operation == GRADIENT)
        errors = '{step.row_lanes, 1'b0, step.row, step.y.chunk + step.y.pixel, step.x.chunk + step.x.pixel};
      if (errors == last_errors && plan.operation != UNPOOL) reads_errors = 1'b0;
      if (reads_errors) {error_point, last_errors} <= {errors, errors};
      if (!plan.pes.phased) neuron_point <= point;
      order <= '{
          move: next_move, on_bias: step.on_bias, reads_errors: reads_errors, reads_store: reads_store,
          writes_store: plan.holds && first_use, tap: word_t'(tap),
          store_address: step.tapless ? '0 : store_address_t'(store_address(tap))
      };
    end
  end
endmodule
