// Takes a tile command, and sends one order a cycle down each of the SPU's paths: weights, operands and sums.
//
// The PE nest runs the multiplications, and usually asks for its own weights. The weight nest takes that over
// where the two must part: it samples kernels ahead of the PEs, or updates weights behind them.
module controller
  import spu_pkg::*, control_pkg::*;
#(
    parameter mapping_e MAPPING = RC,
    parameter bit REVERSES = 1,
    parameter int STORE_WORDS = 64,
    parameter int SUM_WORDS = 8192
) (
    input logic clk,
    input logic reset,
    input logic start,
    input command_t command,
    input logic pipeline_busy,
    input logic gradient_queued,
    input logic [6:0] queue_freed,
    output logic busy,
    output logic begins,  // a pass over the tile
    output logic grngs_lost,
    output logic sums_overflow,
    output plan_t plan,

    // Stage 1
    output grng_control_t grng_control,
    output weight_point_t weight_point,
    output weight_order_t weight_order,
    output logic multiplies,
    output point_t neuron_point,
    output point_t error_point,
    output operand_order_t operand_order,
    output point_t result_point,
    output sum_order_t sum_order
);
  // ---- A tile's phases ----

  enum logic [1:0] {IDLE, DECODE, SET_UP, RUN} state;
  logic second_pass, set_up, starts_nests, pes_running, weights_running, cursor_busy, working;

  assign begins = state == DECODE;
  assign starts_nests = state == SET_UP && set_up;
  assign working = pes_running || weights_running || cursor_busy || pipeline_busy;
  assign busy = state != IDLE && (state != RUN || working || plan.finds_winners);

  always_ff @(posedge clk)
    if (reset) state <= IDLE;
    else if (start) {state, second_pass} <= {DECODE, 1'b0};
    else if (state == DECODE) state <= SET_UP;
    else if (starts_nests) state <= RUN;
    else if (state == RUN && !working) {state, second_pass} <= {plan.finds_winners ? DECODE : IDLE, 1'b1};

  planner #(MAPPING, REVERSES) planner (.clk, .decode(begins), .second_pass, .command, .plan);

  // ---- The nests ----

  step_t pe_step, weight_step;
  loops_t pe_turning, weight_turning;
  logic pes_advance, weights_advance, uses_weight_nest, unused_set_up;
  assign uses_weight_nest = plan.loads_kernels || plan.updates;

  loop_nest pe_nest (
      .clk, .reset, .command, .plan(plan.pes), .prepare(begins), .setting_up(state == SET_UP), .set_up,
      .start(starts_nests), .advance(pes_advance), .running(pes_running), .step(pe_step), .turning(pe_turning)
  );
  loop_nest #(.HAS_PIXELS(0)) weight_nest (
      .clk, .reset, .command, .plan(plan.weights), .prepare(begins), .setting_up(1'b0), .set_up(unused_set_up),
      .start(starts_nests && uses_weight_nest), .advance(weights_advance), .running(weights_running),
      .step(weight_step), .turning(weight_turning)
  );

  // ---- What each nest waits for ----

  logic [1:0] loaded_halves;  // of the operand stores
  logic loading_half, using_half;
  logic [6:0] promised_gradients, queued_gradients, gradients_needed, gradients_used;
  logic queues_gradient, pes_ask, weights_ask, granted, loaded, used;

  always_comb begin
    logic from_store;
    from_store = plan.loads_kernels || (plan.holds && !covers(pe_step.first, only(PIXEL_Y) | only(PIXEL_X)));
    pes_ask = pes_running && plan.operation inside {FORWARD, BACKWARD} && !from_store && !pe_step.tapless;
    weights_ask = weights_running && loaded_halves != 2;
    queues_gradient = plan.updates && covers(pe_step.last, plan.summed);
  end

  always_comb begin
    pes_advance = pes_running && (granted || !pes_ask) && !(plan.loads_kernels && loaded_halves == 0)
        && !(queues_gradient && promised_gradients == 7'(QUEUE_ENTRIES));
    weights_advance = weights_ask && granted;
    loaded = plan.loads_kernels && weights_advance && weight_turning[ROW_CHUNK];
    used = plan.loads_kernels && pes_advance && pe_turning[ROW_CHUNK];
  end

  always_ff @(posedge clk)
    if (begins) begin
      {loaded_halves, loading_half, using_half, promised_gradients, queued_gradients} <= '0;
    end else begin
      loaded_halves <= loaded_halves + 2'(loaded) - 2'(used);
      loading_half <= loading_half ^ loaded;
      using_half <= using_half ^ used;
      promised_gradients <= promised_gradients + 7'(queues_gradient && pes_advance) - queue_freed;
      queued_gradients <= queued_gradients + 7'(gradient_queued) - (weights_advance ? gradients_used : '0);
    end

  // ---- The orders ----

  position_t wanted;
  lanes_t drawing;
  logic begins_row, begins_replay;

  weight_issue #(STORE_WORDS) weight_issue (
      .clk, .command, .plan, .uses_weight_nest, .step(uses_weight_nest ? weight_step : pe_step),
      .active(pes_ask || weights_running), .issues(granted), .half(loading_half), .wanted, .drawing, .begins_row,
      .begins_replay, .gradients_needed, .gradients_used, .point(weight_point), .order(weight_order)
  );
  stream_cursor stream_cursor (
      .clk, .reset, .command, .plan, .prepare(begins), .asks(pes_ask || weights_ask), .wanted, .drawing,
      .may_draw(!plan.updates || queued_gradients >= gradients_needed), .begins_row, .begins_replay, .granted,
      .nest_done(state == RUN && !(uses_weight_nest ? weights_running : pes_running)),
      .busy(cursor_busy), .lost(grngs_lost), .control(grng_control)
  );
  operand_issue #(STORE_WORDS) operand_issue (
      .clk, .command, .plan, .begins, .step(pe_step), .issues(pes_advance), .half(using_half), .neuron_point,
      .error_point, .order(operand_order)
  );
  sum_issue #(SUM_WORDS) sum_issue (
      .clk, .command, .plan, .begins, .step(pe_step), .turning(pe_turning), .issues(pes_advance),
      .overflow(sums_overflow), .point(result_point), .order(sum_order)
  );

  always_ff @(posedge clk) multiplies <= pes_advance;
endmodule
