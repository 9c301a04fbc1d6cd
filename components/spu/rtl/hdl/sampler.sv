// w = μ + ε·σ, in two cycles. A lane that is not in use gives 0.
module sampler
  import spu_pkg::*;
(
    input logic clk,
    input shift_t sample_shift,
    input logic samples,
    input parameter_t parameters,
    input epsilon_t epsilon,
    output word_t weight,
    output logic saturates
);
  logic signed [24:0] deviation;
  word_t mu;
  logic sampling;

  always_ff @(posedge clk) begin
    sampling <= samples;
    if (samples) {deviation, mu} <= {25'(epsilon) * 25'(parameters.sigma), parameters.mu};
    {weight, saturates} <= '0;
    if (sampling) begin
      automatic logic signed [63:0] exact = 64'(mu) + rounded(64'(deviation), sample_shift);
      {weight, saturates} <= {saturated(exact), overflows(exact)};
    end
  end
endmodule
