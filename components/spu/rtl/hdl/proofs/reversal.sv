// From every state, a shift one way and then one the other way bring the GRNG back, and give the same ε.
// The solver chooses the state, the count, the order of the two shifts and whether ε is decorrelated.
module reversal
  import spu_pkg::*, lfsr_pkg::*;
(
    input logic clk
);
  logic [1:0] cycle = 0;
  logic backward_first, decorrelates;
  lfsr_t start;
  epsilon_t epsilon, first_epsilon;

  grng #(.REVERSES(1), .SAVES(0)) grng (
      .clk, .seeds(1'b0), .seed_bit(1'b0), .first_seed_bit(1'b0), .shifts(1'b1), .backward(backward_first == (cycle == 0)),
      .decorrelates, .restores(1'b0), .restored('0), .saves(1'b0), .saved('0), .epsilon
  );

  always_ff @(posedge clk) begin
    cycle <= cycle + 1;
    {backward_first, decorrelates} <= {backward_first, decorrelates};
    start <= cycle == 0 ? grng.lfsr : start;
    first_epsilon <= epsilon;
  end

  always_comb if (cycle == 2) assert (grng.lfsr == start && epsilon == first_epsilon);
endmodule
