// A processing element. Its shift unit chooses the neuron; then it multiplies, and adds or compares.
module pe
  import spu_pkg::*, control_pkg::*;
(
    input logic clk,

    // Stage 6
    input logic takes,
    input move_e move,
    input neuron_t arriving,
    input word_t from_right,  // that PE's Reg-H
    input word_t from_below,  // and that one's Reg-V
    input word_t weight,
    output neuron_t reg_h,
    output word_t reg_v,

    // Stage 8
    output product_t product,

    // Stage 8, or later behind adder trees
    input logic accumulates,
    input logic opens,
    input sum_t start,  // zero, a partial sum from NBout, or the sum of the PE before it in a chain
    input sum_t term,
    input logic compares,
    input logic on_the_map,
    input word_t tap,
    output sum_t sum,
    output word_t winner  // the tap of the first largest input, or −1
);
  word_t multiplier;

  always_ff @(posedge clk) begin
    product <= product_t'(reg_h) * product_t'(multiplier);
    if (takes) begin
      automatic neuron_t neuron = move == LOAD ? arriving : move == MOVE_UP ? neuron_t'(from_below) : neuron_t'(from_right);
      reg_h <= neuron;
      if (move == LOAD || move == MOVE_UP) reg_v <= word_t'(neuron);
      multiplier <= weight;
    end
  end

  always_ff @(posedge clk)
    if (accumulates && !compares) sum <= (opens ? start : sum) + term;
    else if (accumulates && on_the_map && (opens || winner < 0 || word_t'(term) > word_t'(sum))) {sum, winner} <= {term, tap};
    else if (accumulates && opens) {sum, winner} <= {48'sd0, -16'sd1};
endmodule
