// What the simulator runs: one SPU, the WPB that it shares with the others, and counters.
module spu_with_wpb
  import spu_pkg::*, control_pkg::*;
#(
    parameter int MAPPING = 0,  // a mapping_e
    parameter int REVERSES = 1,
    // Each buffer alone can hold the largest block that a layer may give it.
    parameter int NB_WORDS = 1 << 19,
    parameter int WPB_WORDS = 1 << 20
) (
    input logic clk,
    input logic reset,
    input logic start,
    input command_t next_command,
    output logic busy,
    output logic grngs_lost,
    output logic sums_overflow,
    output logic [31:0] saturations[4],  // in this tile: weights, results, gradients and parameters
    output logic [31:0] events[3],  // in this tile: 16-bit words of NB, GRNG shifts and sampled weights

    // The DMA engine's port. A read's words come out three cycles later.
    input buffer_e transfer_buffer,
    input logic transfer_writes,
    input lanes_t transfer_lanes,
    input address_t transfer_base,
    input address_t transfer_step,  // odd
    input total_t transfer_in[PES],
    output total_t transfer_out[PES],
    input logic seeds,
    input lanes_t seed_bits
);
  command_t command;
  transfer_t transfer;
  total_t wide_words[PES], mu_sums[PES], sigma_sums[PES];
  word_t words[PES], results[PES], epsilons[PES];
  parameter_t parameters[PES];
  gradient_t mu_gradients[PES];
  logic signed [33:0] sigma_gradients[PES];
  weight_point_t weight_point;
  access_t weight_access;
  logic learns, wpb_busy;
  lanes_t saturated_weights, saturated_results, saturated_gradients, saturated_mus, saturated_sigmas;

  always_ff @(posedge clk) begin
    if (start) command <= next_command;
    transfer <= '{transfer_buffer, transfer_writes, '{transfer_lanes, transfer_base, transfer_step << 2, transfer_step}};
    if (transfer_lanes != 0)
      for (int p = 0; p < PES; p++) {wide_words[p], words[p]} <= {transfer_in[p], word_t'(transfer_in[p])};
  end

  always_comb
    unique case (transfer.buffer)
      RESULTS: for (int p = 0; p < PES; p++) transfer_out[p] = total_t'(results[p]);
      EPSILONS: for (int p = 0; p < PES; p++) transfer_out[p] = total_t'(epsilons[p]);
      PARAMETERS: for (int p = 0; p < PES; p++) transfer_out[p] = total_t'(parameters[p]);
      MU_SUMS: transfer_out = mu_sums;
      default: transfer_out = sigma_sums;
    endcase

  spu #(mapping_e'(MAPPING), 1'(REVERSES), NB_WORDS, WPB_WORDS, WPB_WORDS) spu (
      .clk, .reset, .start, .command, .busy, .grngs_lost, .sums_overflow, .weight_point_1(weight_point),
      .weight_access_2(weight_access), .parameters_4(parameters), .learns, .mu_gradients_8(mu_gradients),
      .sigma_gradients_8(sigma_gradients), .wpb_busy, .transfer, .transfer_words(words), .results_out(results),
      .epsilons_out(epsilons), .seeds, .seed_bits, .saturated_weights, .saturated_results, .saturated_gradients
  );
  wpb #(WPB_WORDS) wpb (
      .clk, .rule(command.rule), .has_sigma(command.source != NO_EPSILON), .learns, .busy(wpb_busy),
      .point_1(weight_point), .access_2(weight_access), .parameters_4(parameters), .mu_gradients_8(mu_gradients),
      .sigma_gradients_8(sigma_gradients), .grid(mapping_e'(MAPPING) == MN), .saturated_mus, .saturated_sigmas,
      .transfer, .transfer_words(wide_words), .mu_sums_out(mu_sums), .sigma_sums_out(sigma_sums)
  );

  always_ff @(posedge clk)
    if (start) begin
      saturations <= '{default: '0};
    end else if ({saturated_weights, saturated_results, saturated_gradients, saturated_mus, saturated_sigmas} != 0) begin
      saturations[0] <= saturations[0] + $countones(saturated_weights);
      saturations[1] <= saturations[1] + $countones(saturated_results);
      saturations[2] <= saturations[2] + $countones(saturated_gradients);
      saturations[3] <= saturations[3] + $countones({saturated_mus, saturated_sigmas});
    end

  // These look into the SPU, to check the model's counts. Writing ε out is left to the DMA engine's account.
  always_ff @(posedge clk)
    if (start) begin
      events <= '{default: '0};
    end else if (busy) begin
      events[0] <= events[0] + $countones({spu.neuron_access.lanes, spu.error_access_4.lanes})
          + $countones({spu.result_read.lanes, spu.result_write.lanes}) + $countones(spu.epsilon_read.lanes);
      events[1] <= events[1] + $countones(spu.grng_control_3.shifts);
      events[2] <= events[2] + $countones(weight_access.lanes);
    end
endmodule
