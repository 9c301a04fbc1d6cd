// Fourteen nested loops over a tile, one step a cycle. The plan sets their order and their spans.
// Every counter runs upward; a descending nest mirrors its coordinates.
module loop_nest
  import spu_pkg::*, control_pkg::*;
#(
    parameter bit HAS_PIXELS = 1
) (
    input logic clk,
    input logic reset,
    input command_t command,
    input nest_plan_t plan,
    input logic prepare,  // the cycle before set-up
    input logic setting_up,
    output logic set_up,
    input logic start,
    input logic advance,
    output logic running,
    output step_t step,
    output loops_t turning  // the loops that move on with this step: one counts, and those inside it restart
);
  index_t group, group_row, group_input, row_block, row_chunk, row, input_chunk, input_turn;
  index_t chunk_y, chunk_x, pixel_y, pixel_x, tap_y, tap_x;
  logic [3:0] from_phase_y, from_phase_x, phase_y, phase_x;
  logic on_bias;

  // ---- Rows ----

  index_t block_start, block_end, chunk_start, row_place;
  logic last_block, last_chunk, last_row;

  always_comb begin
    index_t lead;
    lead = plan.aligned ? (command.stream.rows_before + group_row) & (plan.row_block - 1) : 0;
    block_start = row_block - lead;
    block_end = smaller(block_start + plan.row_block, command.outputs);
    // Rows that go by one at a time leave out the part of a block that lies before the tile.
    chunk_start = (plan.row_span == 1 && block_start < 0 ? 0 : block_start) + row_chunk;
    row_place = chunk_start + row;
    last_block = block_end == command.outputs;
    last_chunk = block_end - chunk_start <= plan.row_chunk;
    last_row = row_place + plan.row_span >= block_end || row + plan.row_span >= plan.row_chunk;
  end

  // ---- Phases ----

  phase_t entry_y, entry_x;
  logic last_phase_y, last_phase_x;

  if (HAS_PIXELS) begin : phases
    logic finishing, last_class_y, last_class_x;
    assign finishing = plan.order != BW_ORDER || (command.last && last_block && last_chunk);
    assign set_up = !plan.phased || (last_class_y && last_class_x);

    phase_table y (
        .clk, .axis(command.y), .clear(prepare), .build(setting_up), .last_class(last_class_y),
        .finishing, .from_phase(from_phase_y), .phase(phase_y), .last_phase(last_phase_y), .entry(entry_y)
    );
    phase_table x (
        .clk, .axis(command.x), .clear(prepare), .build(setting_up), .last_class(last_class_x),
        .finishing, .from_phase(from_phase_x), .phase(phase_x), .last_phase(last_phase_x), .entry(entry_x)
    );
  end else begin : no_phases
    logic unused;
    assign unused = setting_up;
    assign {entry_y, entry_x, phase_y, phase_x} = '0;
    assign {last_phase_y, last_phase_x, set_up} = '1;
  end

  // ---- The step ----

  function automatic index_t mirrored(index_t place, index_t span, index_t count);
    return plan.descends ? count - span - place : place;
  endfunction

  function automatic lanes_t lanes_of(index_t first, index_t span, index_t count);
    return lanes_within(first, count) & lanes_within(0, span);
  endfunction

  always_comb begin
    loops_t first, last;
    logic phased, tapless, last_input;
    index_t input_place, own_row, pixels_y, pixels_x, taps_y, taps_x, tile_groups_left;
    {first, last, phased, tapless, last_input, input_place, own_row} = 'x;
    {pixels_y, pixels_x, taps_y, taps_x, tile_groups_left} = 'x;
    step = 'x;
    turning = 'x;
    if (running) begin
      phased = HAS_PIXELS && plan.phased;
      pixels_y = phased ? entry_y.pixels : smaller(plan.chunk_y, command.y.outputs - chunk_y);
      pixels_x = phased ? entry_x.pixels : smaller(plan.chunk_x, command.x.outputs - chunk_x);
      taps_y = phased ? entry_y.taps : command.y.kernel;
      taps_x = phased ? entry_x.taps : command.x.kernel;
      tapless = taps_y == 0 || taps_x == 0;

      // Only the grid has GRNGs along the inputs, and so a block of inputs to align with.
      input_place = input_chunk + input_turn;
      if (plan.aligned && plan.input_span == index_t'(SIDE)) input_place -= command.stream.inputs_before & 3;
      last[INPUT_CHUNK] = command.inputs - (input_place - input_turn) <= plan.input_chunk;
      last_input = input_place + plan.input_span >= command.inputs
          || input_turn + plan.input_span >= plan.input_chunk;
      // The bias is one more turn of the loop over inputs: after them in FW, and before them in GC.
      last[INPUT] = plan.descends ? !on_bias && last_input
          : plan.bias && last[INPUT_CHUNK] ? on_bias : last_input;
      first[INPUT] = plan.descends && plan.bias ? on_bias : input_turn == 0;
      first[INPUT_CHUNK] = input_chunk == 0;

      {first[GROUP], last[GROUP]} = {group == 0, group + 1 == command.groups};
      {first[ROW_BLOCK], last[ROW_BLOCK]} = {row_block == 0, last_block};
      {first[ROW_CHUNK], last[ROW_CHUNK]} = {row_chunk == 0, last_chunk};
      {first[ROW], last[ROW]} = {row == 0, last_row || (tapless && plan.order == BW_ORDER)};
      first[CHUNK_Y] = chunk_y == 0;
      first[CHUNK_X] = chunk_x == 0;
      last[CHUNK_Y] = !HAS_PIXELS || command.y.outputs - chunk_y <= plan.chunk_y;
      last[CHUNK_X] = !HAS_PIXELS || command.x.outputs - chunk_x <= plan.chunk_x;
      {first[PHASE_Y], last[PHASE_Y]} = {from_phase_y == 0, !phased || last_phase_y};
      {first[PHASE_X], last[PHASE_X]} = {from_phase_x == 0, !phased || last_phase_x};
      {first[PIXEL_Y], last[PIXEL_Y]} = {pixel_y == 0, !HAS_PIXELS || pixel_y + plan.pixel_span >= pixels_y};
      {first[PIXEL_X], last[PIXEL_X]} = {pixel_x == 0, !HAS_PIXELS || pixel_x + plan.pixel_span >= pixels_x};
      {first[TAP_Y], last[TAP_Y]} = {tap_y == 0, on_bias || tapless || tap_y + plan.tap_span >= taps_y};
      {first[TAP_X], last[TAP_X]} = {tap_x == 0, on_bias || tapless || tap_x + plan.tap_span >= taps_x};
      for (int loop = 0; loop < LOOPS; loop++) turning[loop] = covers(last, INSIDE[plan.order][loop]);

      own_row = mirrored(row_place, plan.row_span, command.outputs);
      tile_groups_left = command.groups - 1 - group;
      step.first = first;
      step.last = last;
      step.on_bias = on_bias;
      step.tapless = tapless;
      step.row = own_row + (plan.descends ? tile_groups_left * command.outputs : group_row);
      step.group_input = plan.descends ? tile_groups_left * command.inputs : group_input;
      step.input_index = on_bias ? command.inputs : mirrored(input_place, plan.input_span, command.inputs);
      step.row_lanes = lanes_of(own_row, plan.row_span, command.outputs);
      step.input_lanes = on_bias ? 1 : lanes_of(step.input_index, plan.input_span, command.inputs);
      step.row_turn = row;
      step.input_turn = input_turn;
      step.rows_passed = command.stream.rows_before + group_row + row_place;
      step.inputs_passed = command.stream.inputs_before + input_place;
      step.block_lanes = lanes_within(mirrored(block_start, index_t'(PES), command.outputs), command.outputs);
      step.y = '{index_t'(phase_y), chunk_y, pixel_y, tap_y, 0, entry_y.first_error, pixels_y, taps_y};
      step.x = '{index_t'(phase_x), chunk_x, pixel_x, tap_x, 0, entry_x.first_error, pixels_x, taps_x};
      if (!on_bias && phased) begin
        step.y.tap = entry_y.first_tap - tap_y * command.y.tap_step;
        step.x.tap = entry_x.first_tap - tap_x * command.x.tap_step;
      end else if (!on_bias) begin
        step.y.tap = mirrored(tap_y, plan.tap_span, taps_y);
        step.x.tap = mirrored(tap_x, plan.tap_span, taps_x);
      end
    end
  end

  // ---- The counters ----

  function automatic index_t counted(loop_e loop, index_t counter, index_t span);
    return !turning[loop] ? counter : step.last[loop] ? 0 : counter + span;
  endfunction

  logic starts_on_bias, reaches_bias;
  assign starts_on_bias = plan.bias && plan.descends;
  assign reaches_bias = plan.bias && !plan.descends && step.input_index + plan.input_span >= command.inputs;

  always_ff @(posedge clk) begin
    if (reset || prepare) begin
      running <= 1'b0;
      {group, group_row, group_input, row_block, row_chunk, row, input_chunk, input_turn} <= '0;
      {chunk_y, chunk_x, from_phase_y, from_phase_x, pixel_y, pixel_x, tap_y, tap_x} <= '0;
    end else if (start) begin
      running <= 1'b1;
      on_bias <= starts_on_bias;
    end else if (advance) begin
      running <= step.last != '1;
      group <= counted(GROUP, group, 1);
      group_row <= counted(GROUP, group_row, command.outputs);
      group_input <= counted(GROUP, group_input, command.inputs);
      row_block <= counted(ROW_BLOCK, row_block, plan.row_block);
      row_chunk <= counted(ROW_CHUNK, row_chunk, plan.row_chunk);
      row <= counted(ROW, row, plan.row_span);
      input_chunk <= counted(INPUT_CHUNK, input_chunk, plan.input_chunk);
      input_turn <= counted(INPUT, input_turn, on_bias ? 0 : plan.input_span);
      if (turning[INPUT]) on_bias <= step.last[INPUT] ? starts_on_bias : reaches_bias;
      tap_y <= counted(TAP_Y, tap_y, plan.tap_span);
      tap_x <= counted(TAP_X, tap_x, plan.tap_span);
      if (HAS_PIXELS) begin
        chunk_y <= counted(CHUNK_Y, chunk_y, plan.chunk_y);
        chunk_x <= counted(CHUNK_X, chunk_x, plan.chunk_x);
        if (turning[PHASE_Y]) from_phase_y <= step.last[PHASE_Y] ? 0 : phase_y + 1;
        if (turning[PHASE_X]) from_phase_x <= step.last[PHASE_X] ? 0 : phase_x + 1;
        pixel_y <= counted(PIXEL_Y, pixel_y, plan.pixel_span);
        pixel_x <= counted(PIXEL_X, pixel_x, plan.pixel_span);
      end
    end
  end
endmodule
