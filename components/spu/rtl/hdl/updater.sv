// This SPU's Δμ and Δσ, from a weight's gradient and its ε. One cycle.
module updater
  import spu_pkg::*;
(
    input logic clk,
    input logic has_entropy,
    input logic signed [8:0] entropy_exponent,
    input logic updates,
    input gradient_t gradient,
    input epsilon_t epsilon,
    input word_t sigma,
    output gradient_t mu_gradient,
    output logic signed [33:0] sigma_gradient
);
  // The KL weight over σ, with σ rounded down to a power of two.
  function automatic logic signed [33:0] entropy();
    logic signed [8:0] exponent = entropy_exponent;
    if (!has_entropy) return 0;
    for (int place = 1; place < 15; place++) if (sigma > 0 && sigma[place]) exponent = entropy_exponent - 9'(place);
    return exponent < 0 ? 0 : 34'sd1 <<< (exponent > 30 ? 5'd30 : 5'(exponent));
  endfunction

  always_ff @(posedge clk)
    if (updates) begin
      mu_gradient <= gradient;
      sigma_gradient <= 34'(gradient) * 34'(epsilon) - entropy();
    end
endmodule
