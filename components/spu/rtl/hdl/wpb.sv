// The weight parameter buffer, with the unit that sums the SPUs' Δμ and Δσ and writes new μ and σ.
//
// It takes one SPU's gradients at a time, and keeps their sums in between, as it does between rounds. A chip
// whose SPUs run in step would put an adder tree before it.
module wpb
  import spu_pkg::*, control_pkg::*;
#(
    parameter int WORDS = 16384
) (
    input logic clk,
    input rule_t rule,
    input logic has_sigma,
    input logic learns,
    output logic busy,

    input weight_point_t point_1,
    input access_t access_2,
    output parameter_t parameters_4[PES],
    input gradient_t mu_gradients_8[PES],
    input logic signed [33:0] sigma_gradients_8[PES],
    input logic grid,  // the lanes are 4 rows × 4 inputs, and not 16 rows
    output lanes_t saturated_mus,
    output lanes_t saturated_sigmas,

    input transfer_t transfer,
    input total_t transfer_words[PES],
    output total_t mu_sums_out[PES],
    output total_t sigma_sums_out[PES]
);
  access_t learning_2, access_6, access_8, access_9, access_10, access_11;
  logic [11:1] learning;
  logic [31:0] dither_2, dither_10;

  always_comb begin
    learning_2 = access_2;
    if (!learns) learning_2.lanes = '0;
    learning[1] = learns && point_1.lanes != 0;
  end
  // Sums are written at stage 9, and parameters at stage 11.
  assign busy = learning[9:1] != 0 || (rule.updates && learning[11:10] != 0);

  delay #(access_t, 4) access_delay (.clk, .in(learning_2), .out(access_6));
  delay #(access_t, 2) sum_delay (.clk, .in(access_6), .out(access_8));
  delay #(logic [31:0], 8) dither_delay (.clk, .in(dither_2), .out(dither_10));

  always_ff @(posedge clk) begin
    learning[11:2] <= learning[10:1] & {{2{rule.updates}}, 8'hff};
    access_11 <= access_10;
    access_10 <= access_9;
    if (!rule.updates) access_10.lanes <= '0;
    access_9 <= access_8;
    if (learns)
      dither_2 <= rule.dither + 32'(point_1.row) * rule.dither_per_row + 32'(point_1.input_index) * rule.dither_per_input
          + 32'(point_1.tap) * rule.dither_per_tap;
  end

  // ---- The update ----

  typedef logic signed [63:0] wide_t;

  // A scaled gradient, rounded at random.
  function automatic wide_t step(wide_t scaled, logic [5:0] early_shift, logic [5:0] shift, logic [31:0] dither);
    return ((scaled >>> early_shift) + $signed(64'(dither) << shift >> 32)) >>> shift;
  endfunction

  total_t mu_sums_9[PES], sigma_sums_9[PES];
  wide_t scaled_mus_10[PES], scaled_sigmas_10[PES];
  parameter_t old_parameters[10:5][PES], parameters_11[PES];

  always_ff @(posedge clk) begin
    {saturated_mus, saturated_sigmas} <= '0;
    if (learns)
      for (int p = 0; p < PES; p++) begin
        if (access_10.lanes[p]) begin
          automatic parameter_t old = old_parameters[10][p];
          automatic logic [31:0] dither = dither_10 + (
              grid ? 32'(p / SIDE) * rule.dither_per_row + 32'(p % SIDE) * rule.dither_per_input : 32'(p) * rule.dither_per_row
          );
          automatic wide_t mu = wide_t'(old.mu) - step(scaled_mus_10[p], rule.mu_early_shift, rule.mu_shift, dither);
          automatic wide_t sigma = wide_t'(old.sigma) - step(scaled_sigmas_10[p], rule.sigma_early_shift, rule.sigma_shift, dither);
          if (sigma < wide_t'(rule.sigma_floor)) sigma = wide_t'(rule.sigma_floor);
          parameters_11[p] <= '{sigma: saturated(sigma), mu: saturated(mu)};
          {saturated_mus[p], saturated_sigmas[p]} <= {overflows(mu), has_sigma && overflows(sigma)};
        end
        if (rule.updates && access_9.lanes[p]) begin
          scaled_mus_10[p] <= wide_t'(mu_sums_9[p]) * wide_t'(rule.rate);
          scaled_sigmas_10[p] <= wide_t'(sigma_sums_9[p]) * wide_t'(rule.rate);
        end
        if (access_8.lanes[p]) begin
          mu_sums_9[p] <= mu_sums_out[p] + total_t'(mu_gradients_8[p]);
          sigma_sums_9[p] <= sigma_sums_out[p] + total_t'(sigma_gradients_8[p]);
        end
      end
  end

  always_ff @(posedge clk)
    if (learns && rule.updates) begin
      for (int stage = 10; stage > 5; stage--) old_parameters[stage] <= old_parameters[stage-1];
      old_parameters[5] <= parameters_4;
    end

  // ---- The banks ----

  function automatic access_t port(access_t own, logic used, buffer_e buffer, logic writes);
    access_t access = used && own.lanes != 0 ? own : transfer.access;
    if (!(used && own.lanes != 0) && !(transfer.buffer == buffer && transfer.writes == writes)) access.lanes = '0;
    return access;
  endfunction

  parameter_t new_parameters[PES];
  total_t new_mu_sums[PES], new_sigma_sums[PES];

  always_comb begin
    for (int p = 0; p < PES; p++) new_parameters[p] = learning[11] ? parameters_11[p] : parameter_t'(transfer_words[p]);
    new_mu_sums = learning[9] ? mu_sums_9 : transfer_words;
    new_sigma_sums = learning[9] ? sigma_sums_9 : transfer_words;
  end

  banked_buffer #(parameter_t, WORDS) parameter_banks (
      .clk, .keeps(1'b0), .read(port(access_2, 1, PARAMETERS, 0)), .read_words(parameters_4),
      .write(port(access_11, 1, PARAMETERS, 1)), .write_words(new_parameters)
  );
  banked_buffer #(total_t, WORDS) mu_sum_banks (
      .clk, .keeps(1'b0), .read(port(access_6, rule.continues, MU_SUMS, 0)), .read_words(mu_sums_out),
      .write(port(access_9, !rule.updates, MU_SUMS, 1)), .write_words(new_mu_sums)
  );
  banked_buffer #(total_t, WORDS) sigma_sum_banks (
      .clk, .keeps(1'b0), .read(port(access_6, rule.continues, SIGMA_SUMS, 0)), .read_words(sigma_sums_out),
      .write(port(access_9, !rule.updates, SIGMA_SUMS, 1)), .write_words(new_sigma_sums)
  );
endmodule
