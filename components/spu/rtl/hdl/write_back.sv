// Ends whole sums, in two cycles: it rounds them, and then adds, and applies ReLU or its derivative.
module write_back
  import spu_pkg::*;
(
    input logic clk,
    input formats_t formats,
    input logic clips,  // in FW
    input logic masks,  // in BW

    input logic rounds,
    input sum_t sums[PES],

    // A cycle later. GC's likelihoods leave from here
    output rounded_t values[PES],
    input lanes_t lanes,
    input word_t addends[PES],
    input word_t activations[PES],

    // Two cycles later
    output word_t results[PES],
    output lanes_t saturations
);
  formats_t built;
  assign built = as_built(formats);

  // A value that is limited to this still saturates wherever the exact one would.
  localparam logic signed [63:0] VALUE_LIMIT = 64'sd1 <<< 30, SUM_LIMIT = 64'sd1 <<< 40;

  always_ff @(posedge clk) begin
    saturations <= '0;
    if (lanes != 0)
      for (int p = 0; p < PES; p++) begin
        automatic logic signed [63:0] total = 64'(saturated(64'(values[p]))) + 64'(addends[p]);
        automatic rounded_t result = rounded_t'(saturated(total)), activation = rounded_t'(activations[p]);
        saturations[p] <= lanes[p] && (overflows(64'(values[p])) || overflows(total));
        if (clips && result < built.low) result = built.low;
        if (clips && result > built.high) result = built.high;
        if (masks && !(built.low < activation && activation < built.high)) result = 0;
        results[p] <= saturated(64'(result));
      end
    if (rounds)
      for (int p = 0; p < PES; p++) begin
        automatic logic signed [63:0] sum = built.result_shift > 0 ? 64'(sums[p]) : limited(64'(sums[p]), SUM_LIMIT);
        values[p] <= rounded_t'(limited(rounded(sum, built.result_shift), VALUE_LIMIT));
      end
  end
endmodule
