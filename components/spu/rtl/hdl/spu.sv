// A sample processing unit. A name's number is its pipeline stage, counted from the nest's step:
//
//   weights   1 order   2 address   3 WPB and GRNG   4 crossbar   5 ε·σ   6 w
//   neurons                         3 order          4 address    5 NBin  6 crossbar
//   PEs       7 operands   8 product   9 sum   10 rounded   11 result, which NBout takes
//   learning  7 gradient   8 Δμ and Δσ
//
// Adder trees or the chain put the PEs' stages from 8 on back by 2 or 15 cycles.
module spu
  import spu_pkg::*, control_pkg::*;
#(
    parameter mapping_e MAPPING = RC,
    parameter bit REVERSES = 1,
    parameter int NB_WORDS = 16384,
    parameter int EPSILON_WORDS = 16384,
    parameter int SUM_WORDS = 8192
) (
    input logic clk,
    input logic reset,  // for 16 cycles, to empty the pipeline
    input logic start,
    input command_t command,  // from the cycle after `start` until the tile ends
    output logic busy,
    output logic grngs_lost,
    output logic sums_overflow,

    // To and from the WPB, which all SPUs share
    output weight_point_t weight_point_1,
    output access_t weight_access_2,
    input parameter_t parameters_4[PES],
    output logic learns,
    output gradient_t mu_gradients_8[PES],
    output logic signed [33:0] sigma_gradients_8[PES],
    input logic wpb_busy,

    // To and from the DMA engine
    input transfer_t transfer,
    input word_t transfer_words[PES],
    output word_t results_out[PES],
    output word_t epsilons_out[PES],
    input logic seeds,
    input lanes_t seed_bits,

    output lanes_t saturated_weights,
    output lanes_t saturated_results,
    output lanes_t saturated_gradients
);
  localparam bit HAS_STORES = REVERSES || MAPPING == RC_PLUS;
  localparam int STORE_WORDS = MAPPING == RC_PLUS ? 160 : 64;

  typedef struct packed {
    point_t point;
    sum_order_t order;
  } ending_t;

  // ---- Control ----

  plan_t plan;
  grng_control_t grng_control_1, grng_control_3;
  weight_order_t weight_order_1, weight_order_5, weight_order_6;
  operand_order_t operand_order_1, operand_order_5, operand_order_6;
  point_t neuron_point_1, neuron_point_3, error_point_1, error_point_3;
  ending_t ending_1, ending_7;
  sum_order_t sum_order_8, sum_order_9;
  logic begins, multiplies_1, multiplies_6, multiplies_7, multiplies_8, multiplies_9, rounded_10, orders_busy;
  logic [2:1] grngs_busy;
  access_t result_access_8, result_access_10, result_access_11;

  controller #(MAPPING, REVERSES, STORE_WORDS, SUM_WORDS) controller (
      .clk, .reset, .start, .command, .busy, .begins, .grngs_lost, .sums_overflow, .plan,
      .pipeline_busy(
          multiplies_1 || orders_busy || multiplies_8 || multiplies_9 || rounded_10 || result_access_11.lanes != 0
          || grng_control_1.shifts != 0 || grngs_busy != 0 || wpb_busy
      ),
      .gradient_queued(rounded_10 && learns), .queue_freed(weight_order_6.queue_frees),
      .grng_control(grng_control_1), .weight_point(weight_point_1), .weight_order(weight_order_1),
      .multiplies(multiplies_1), .neuron_point(neuron_point_1), .error_point(error_point_1),
      .operand_order(operand_order_1), .result_point(ending_1.point), .sum_order(ending_1.order)
  );
  assign learns = plan.updates;

  delay #(grng_control_t, 2) grng_control_delay (.clk, .in(grng_control_1), .out(grng_control_3));
  delay #(weight_order_t, 4) weight_order_delay (.clk, .in(weight_order_1), .out(weight_order_5));
  delay #(point_t, 2) neuron_point_delay (.clk, .in(neuron_point_1), .out(neuron_point_3));
  delay #(point_t, 2) error_point_delay (.clk, .in(error_point_1), .out(error_point_3));
  delay #(operand_order_t, 4) operand_order_delay (.clk, .in(operand_order_1), .out(operand_order_5));
  delay #(logic, 5) multiplies_delay (.clk, .in(multiplies_1), .out(multiplies_6));
  delay #(access_t, 2) result_access_delay (.clk, .in(result_access_8), .out(result_access_10));
  order_line #(ending_t) ending_delay (
      .clk, .clear(reset || begins), .cycles(5'd6 + 5'(reduction_cycles(plan.reduction))), .in_valid(multiplies_1),
      .in(ending_1), .out_valid(multiplies_7), .out(ending_7), .busy(orders_busy)
  );

  always_ff @(posedge clk) begin
    grngs_busy <= {grngs_busy[1], grng_control_1.shifts != 0};
    weight_order_6 <= weight_order_5;
    operand_order_6 <= operand_order_5;
    {multiplies_9, sum_order_9} <= {multiplies_8, sum_order_8};
    {multiplies_8, sum_order_8} <= {multiplies_7, ending_7.order};
    rounded_10 <= multiplies_9 && sum_order_9.whole;
    result_access_11 <= result_access_10;
  end

  // ---- Addresses and buffers ----

  // BW's masks are FW's activations, and max pooling's winners lie as its errors do, in ε's banks.
  point_t result_point_7, mask_point_7;
  access_t neuron_access, error_access_4, weight_access_4, epsilon_read, epsilon_write, result_read, result_write;
  word_t neurons[PES], errors_6[PES], results_11[PES], winners_11[PES], new_epsilons[PES];
  epsilon_t drawn_4[PES];
  logic reads_masks;

  always_comb begin
    reads_masks = plan.pes.phased && command.masks;
    result_point_7 = ending_7.point;
    if (!multiplies_7) result_point_7.lanes = '0;
    mask_point_7 = result_point_7;
    mask_point_7.y += command.y.first_result;
    mask_point_7.x += command.x.first_result;
  end

  weight_address weight_address (.clk, .command, .plan, .point(weight_point_1), .access(weight_access_2));
  delay #(access_t, 2) weight_access_delay (.clk, .in(weight_access_2), .out(weight_access_4));
  map_address neuron_address (
      .clk, .layout(command.neurons), .point(reads_masks ? mask_point_7 : neuron_point_3), .access(neuron_access)
  );
  map_address error_address (.clk, .layout(command.errors), .point(error_point_3), .access(error_access_4));
  map_address result_address (
      .clk, .layout(plan.finds_winners ? command.errors : command.results), .point(result_point_7),
      .access(result_access_8)
  );

  always_comb begin
    epsilon_read = plan.operation == UNPOOL ? error_access_4 : weight_access_2;
    if (plan.operation != UNPOOL && command.source != LOADED) epsilon_read.lanes = '0;
    epsilon_write = plan.finds_winners ? result_access_11 : weight_access_4;
    if (!plan.finds_winners && !command.stream.keeps_epsilon) epsilon_write.lanes = '0;
    for (int p = 0; p < PES; p++) new_epsilons[p] = plan.finds_winners ? winners_11[p] : word_t'(drawn_4[p]);
    {result_read, result_write} = {result_access_8, result_access_11};
    if (!command.adds) result_read.lanes = '0;
    if (plan.finds_winners) result_write.lanes = '0;
  end

  neuron_buffers #(NB_WORDS, EPSILON_WORDS) neuron_buffers (
      .clk, .neuron_read(neuron_access), .error_read(error_access_4), .result_read, .epsilon_read, .neurons,
      .errors(errors_6), .results(results_out), .epsilons(epsilons_out), .result_write, .new_results(results_11),
      .epsilon_write, .new_epsilons, .keeps_errors(!operand_order_5.reads_errors), .transfer, .transfer_words
  );

  // ---- Weights ----

  epsilon_t epsilons_4[PES];
  word_t weights_6[PES];
  rounded_t values_10[PES], likelihoods_6[PES];
  lanes_t saturated_samples;

  grng_bank #(REVERSES) grng_bank (
      .clk, .seeds, .seed_bits, .control(grng_control_3), .backward(command.source == SHIFT_BACKWARD),
      .decorrelates(command.stream.decorrelates), .epsilons(drawn_4)
  );

  always_comb
    if (plan.generates) epsilons_4 = drawn_4;
    else for (int p = 0; p < PES; p++) epsilons_4[p] = epsilon_t'(limited(64'(epsilons_out[p]), 128));

  function_units function_units (
      .clk, .formats(command.formats), .learns, .lanes(weight_access_4.lanes), .parameters(parameters_4),
      .epsilons(epsilons_4), .weights(weights_6), .saturated_weights(saturated_samples), .likelihoods(likelihoods_6),
      .saturated_gradients, .mu_gradients(mu_gradients_8), .sigma_gradients(sigma_gradients_8)
  );
  assign saturated_weights = learns && command.source != NO_EPSILON ? saturated_samples : '0;

  gradient_queue gradient_queue (
      .clk, .clear(begins), .pushes(rounded_10 && learns), .pushed(values_10), .reads(learns),
      .entry(weight_order_5.queue_entry), .broadcasts(plan.pes.row_span == 1), .lane(weight_order_5.queue_lane),
      .likelihoods(likelihoods_6)
  );

  // ---- Operands ----

  word_t neuron_lanes[PES], weight_lanes[PES], routed_neurons[PES], routed_weights[PES], pe_weights[PES];
  word_t edge_neurons[SIDE];

  always_comb begin
    neuron_lanes = plan.pes.phased ? errors_6 : neurons;
    unique case (plan.operation)
      FORWARD, BACKWARD: weight_lanes = weights_6;
      GRADIENT: weight_lanes = errors_6;
      // A window's error goes to its winner alone.
      UNPOOL: for (int p = 0; p < PES; p++) weight_lanes[p] = word_t'(epsilons_out[p] == operand_order_6.tap);
      default: weight_lanes = '{default: 1};
    endcase
  end

  crossbar neuron_crossbar (.route(plan.neuron_route), .broadcast_lane('0), .lanes(neuron_lanes), .pes(routed_neurons));
  crossbar weight_crossbar (
      .route(plan.weight_route), .broadcast_lane(MAPPING == RC_PLUS && plan.operation != GRADIENT ? weight_order_6.unit : '0),
      .lanes(weight_lanes), .pes(routed_weights)
  );

  if (HAS_STORES) begin : stores
    operand_stores #(STORE_WORDS) operand_stores (
        .clk, .writes(operand_order_6.writes_store ? '1 : weight_order_6.store_lanes),
        .write_address(plan.holds ? operand_order_6.store_address : weight_order_6.store_address),
        .arriving(routed_weights), .reads(operand_order_6.reads_store), .read_address(operand_order_6.store_address),
        .operands(pe_weights)
    );
  end else begin : no_stores
    assign pe_weights = routed_weights;
  end

  if (MAPPING != MN) begin : shifts
    shift_array shift_array (
        .clk, .refills(multiplies_6 && operand_order_6.move == REFILL),
        .shifts(multiplies_6 && operand_order_6.move == MOVE_LEFT), .arriving(routed_neurons), .edge_neurons
    );
  end else begin : no_shifts
    assign edge_neurons = '{default: '0};
  end

  // ---- Sums and results ----

  sum_t partial_sums_8[PES], sums_9[PES];
  word_t winners_9[PES], winners_10[PES];
  lanes_t on_the_map_8, result_saturations;

  delay #(lanes_t, 4) on_the_map_delay (.clk, .in(neuron_access.lanes), .out(on_the_map_8));

  pe_tile #(MAPPING, REVERSES) pe_tile (
      .clk, .reduction(plan.reduction), .compares(plan.operation == POOL),
      .formats(command.formats), .takes(multiplies_6), .move(operand_order_6.move),
      .on_bias(operand_order_6.on_bias), .neurons(routed_neurons), .edge_neurons, .weights(pe_weights),
      .accumulates(multiplies_8), .opens(sum_order_8.opens), .partial_sums(partial_sums_8), .on_the_map(on_the_map_8),
      .tap(sum_order_8.tap), .sums(sums_9), .winners(winners_9)
  );
  sum_buffer #(SUM_WORDS) sum_buffer (
      .clk, .reduction(plan.reduction), .reads(multiplies_7 && ending_7.order.opens && !ending_7.order.fresh),
      .read_address(ending_7.order.sum_address), .read_sums(partial_sums_8),
      .writes(multiplies_9 && sum_order_9.spills), .write_address(sum_order_9.sum_address), .write_sums(sums_9)
  );
  write_back write_back (
      .clk, .formats(command.formats), .clips(!plan.pes.phased), .masks(reads_masks),
      .rounds(multiplies_9 && sum_order_9.whole), .sums(sums_9), .values(values_10), .lanes(result_access_10.lanes),
      .addends(results_out), .activations(neurons), .results(results_11), .saturations(result_saturations)
  );
  assign saturated_results = plan.finds_winners ? '0 : result_saturations;

  always_ff @(posedge clk)
    if (plan.finds_winners) begin
      winners_11 <= winners_10;
      winners_10 <= winners_9;
    end
endmodule
