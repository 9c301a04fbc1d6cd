// Brings the GRNGs to the weight that a nest asks for.
//
// If that weight lies ahead, they shift past the ones in between, one a cycle, while the nest waits. If it lies
// behind, they start again from a saved state, which costs no cycle. States are saved at seven kinds of landmark.
module stream_cursor
  import spu_pkg::*, control_pkg::*;
(
    input logic clk,
    input logic reset,
    input command_t command,
    input plan_t plan,
    input logic prepare,

    input logic asks,
    input position_t wanted,
    input logic may_draw,  // otherwise the GRNGs only come up to that weight
    input lanes_t drawing,  // all lanes, unless the GRNGs take turns
    input logic begins_row,
    input logic begins_replay,  // the nest will come back here
    output logic granted,

    input logic nest_done,
    output logic busy,
    output logic lost,  // a layer began before the GRNGs had reached the end of the one before it
    output grng_control_t control
);
  // Outermost first. Setting a landmark also sets all those inside it.
  typedef enum {LAYER, LAYER_GROUP, TILE_AT_ROW_START, TILE, ROW_START, FIRST_DRAW, REPLAY, LANDMARKS} landmark_e;

  // The test bench swaps this when one SPU stands for several.
  typedef struct packed {
    position_t cursor;
    logic inside_layer;
    position_t [LANDMARKS-1:0] landmarks;
    saved_index_t [LANDMARKS-1:0] saved_at;
  } context_t;
  context_t lane_context  /* verilator public_flat_rd */;

  stream_t stream;
  logic backward, tile_begins, leads_out;
  assign stream = command.stream;
  assign backward = command.source == SHIFT_BACKWARD;
  assign leads_out = nest_done && plan.generates && stream.skips && !tile_begins
      && {lane_context.cursor.slot, lane_context.cursor.tap} != 0;
  assign busy = leads_out;

  // ---- Where this cycle's shift starts ----

  position_t target, origin;
  saved_index_t origin_index;
  logic restores, arrived;

  always_comb begin
    // A tile's first shift may be one past the inputs that it skips, or past a bias.
    target = wanted;
    if (tile_begins && (stream.skips || (backward && command.bias))) {target.slot, target.tap} = '0;
    origin = lane_context.cursor;
    origin_index = 'x;
    restores = asks && plan.generates && origin > target;
    if (restores)
      for (int landmark = 0; landmark < LANDMARKS; landmark++)
        if (landmark == LAYER || lane_context.landmarks[landmark] <= target)
          {origin, origin_index} = {lane_context.landmarks[landmark], lane_context.saved_at[landmark]};
    arrived = !plan.generates || origin == wanted;
    granted = asks && arrived && may_draw;
  end

  function automatic logic is_bias(position_t position);
    return stream.has_bias && position.slot == (backward ? 0 : stream.slots);
  endfunction

  function automatic position_t after(position_t position);
    if (!is_bias(position) && position.tap + 1 < command.y.kernel * command.x.kernel)
      return '{position.block, position.slot, position.tap + 1};
    if (position.slot + 1 < stream.slots + index_t'(stream.has_bias)) return '{position.block, position.slot + 1, 0};
    return '{position.block + 1, 0, 0};
  endfunction

  // The GRNGs that have a weight at this position.
  function automatic lanes_t owners(position_t position);
    logic grid = plan.generator_input_bits != 0;
    lanes_t lanes = plan.generator_row_bits == 0 ? 1 : '1;
    if (position.block == (backward ? 0 : stream.blocks - 1)) lanes &= stream.last_block_lanes;
    if (is_bias(position)) return grid ? lanes & crossing('1, 1) : lanes;
    if (position.slot == (backward ? index_t'(stream.has_bias) : stream.slots - 1)) lanes &= stream.last_slot_lanes;
    return lanes;
  endfunction

  function automatic landmark_e outermost_new_landmark();
    if (tile_begins && stream.enters) return LAYER;
    if (tile_begins && target.slot == 0) return stream.opens_group ? LAYER_GROUP : TILE_AT_ROW_START;
    if (tile_begins) return TILE;
    if ({origin.slot, origin.tap} == 0) return ROW_START;
    if (granted && begins_row) return FIRST_DRAW;
    return granted && begins_replay ? REPLAY : LANDMARKS;
  endfunction

  function automatic saved_index_t unused_index();
    logic [SAVED_STATES-1:0] used = '0;
    saved_index_t index = '0;
    for (int landmark = 0; landmark < LANDMARKS; landmark++) used[lane_context.saved_at[landmark]] = 1'b1;
    for (int each = 0; each < SAVED_STATES; each++) if (!used[each]) index = saved_index_t'(each);
    return index;
  endfunction

  always_ff @(posedge clk) begin
    control <= '0;
    if (reset) begin
      {lost, lane_context.inside_layer} <= '0;
    end else if (prepare) begin
      tile_begins <= 1'b1;
      lost <= stream.enters && backward && lane_context.inside_layer;
      if (stream.enters) lane_context.cursor <= '0;
    end else if ((asks && plan.generates && (may_draw || !arrived)) || leads_out) begin
      automatic position_t next = after(origin);
      automatic landmark_e outermost = outermost_new_landmark();
      automatic lanes_t lanes = granted ? drawing : '1;
      automatic saved_index_t index = restores ? origin_index : outermost == LANDMARKS ? '0 : unused_index();
      tile_begins <= 1'b0;
      lane_context.cursor <= next;
      lane_context.inside_layer <= next.block != stream.blocks;
      for (int landmark = 0; landmark < LANDMARKS; landmark++)
        if (landmark >= outermost) {lane_context.landmarks[landmark], lane_context.saved_at[landmark]} <= {origin, index};
      control <= '{
          shifts: owners(origin) & lanes, restores: restores ? lanes : '0, restored: index,
          saves: !restores && outermost != LANDMARKS, saved: index
      };
    end
  end
endmodule
