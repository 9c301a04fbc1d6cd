// MN's trees: four sums of four products, in two cycles. Reversal needs a second set, along the columns.
module adder_trees
  import spu_pkg::*;
#(
    parameter bit ALONG_COLUMNS = 0
) (
    input logic clk,
    input product_t products[PES],
    output sum_t totals[SIDE]
);
  localparam int TREE_PITCH = ALONG_COLUMNS ? 1 : SIDE, LEAF_PITCH = ALONG_COLUMNS ? SIDE : 1;

  for (genvar tree = 0; tree < SIDE; tree++) begin : trees
    localparam int FIRST = tree * TREE_PITCH;
    product_t left, right, total;

    always_ff @(posedge clk) begin
      total <= left + right;
      left <= products[FIRST] + products[FIRST+LEAF_PITCH];
      right <= products[FIRST+2*LEAF_PITCH] + products[FIRST+3*LEAF_PITCH];
    end

    assign totals[tree] = sum_t'(total);
  end
endmodule
