// LUT memory beside each PE, for weights or errors that it uses again. One half fills while the other is in use.
module operand_stores
  import spu_pkg::*;
#(
    parameter int WORDS = 64  // of a half
) (
    input logic clk,
    input lanes_t writes,
    input store_address_t write_address,
    input word_t arriving[PES],
    input logic reads,
    input store_address_t read_address,
    output word_t operands[PES]  // the stored words, or else the arriving ones
);
  localparam int ADDRESS_BITS = $clog2(2 * WORDS);

  for (genvar p = 0; p < PES; p++) begin : stores
    word_t words[2*WORDS];
    always_ff @(posedge clk) if (writes[p]) words[ADDRESS_BITS'(write_address)] <= arriving[p];
    assign operands[p] = reads ? words[ADDRESS_BITS'(read_address)] : arriving[p];
  end
endmodule
