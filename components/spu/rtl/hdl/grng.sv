// A Gaussian random number generator: an LFSR, its count of ones, and saved states to start again from.
// Forward it shifts and then reads; backward it reads and then shifts. ε comes a cycle later.
module grng
  import spu_pkg::*, lfsr_pkg::*;
#(
    parameter bit REVERSES = 1,
    parameter bit SAVES = 1
) (
    input logic clk,
    input logic seeds,  // for 256 cycles, R256's bit first
    input logic seed_bit,
    input logic first_seed_bit,
    input logic shifts,
    input logic backward,
    input logic decorrelates,
    input logic restores,
    input saved_index_t restored,
    input logic saves,
    input saved_index_t saved,
    output epsilon_t epsilon
);
  lfsr_t lfsr  /* verilator public_flat_rd */;
  lfsr_t saved_states[SAVED_STATES]  /* verilator public_flat_rd */;

  always_ff @(posedge clk) begin
    if (seeds || shifts || (SAVES && restores)) begin
      automatic logic reverses = REVERSES && backward && !seeds;
      automatic lfsr_t from = SAVES && restores ? saved_states[restored] : lfsr;
      automatic lfsr_t to = reverses ? shifted_backward(from) : shifted_forward(from, seeds ? seed_bit : feedback(from));
      if (seeds) to.ones = (first_seed_bit ? '0 : lfsr.ones) + 9'(seed_bit);
      epsilon <= epsilon_of(reverses ? from : to, decorrelates);
      lfsr <= seeds || shifts ? to : from;
    end
  end

  always_ff @(posedge clk) if (SAVES && saves) saved_states[saved] <= lfsr;
endmodule
