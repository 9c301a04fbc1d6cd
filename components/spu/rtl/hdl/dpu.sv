// The derivative processing unit: adds the prior's share, a shifted weight, to the likelihood's. One cycle.
module dpu
  import spu_pkg::*;
(
    input logic clk,
    input logic has_prior,
    input shift_t prior_shift,
    input logic derives,
    input word_t weight,
    input rounded_t likelihood,
    output gradient_t gradient,
    output logic saturates
);
  localparam logic signed [63:0] LIMIT = (64'sd1 <<< 23) - 1;

  always_ff @(posedge clk) begin
    saturates <= 1'b0;
    if (derives) begin
      automatic logic signed [63:0] exact = 64'(likelihood) + (has_prior ? rounded(64'(weight), prior_shift) : 0);
      gradient <= gradient_t'(limited(exact, LIMIT));
      saturates <= exact > LIMIT || exact < -LIMIT;
    end
  end
endmodule
