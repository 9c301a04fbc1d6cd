// One bank: a read port and a write port. A read takes a cycle, and gives the word from before that cycle's write.
module block_ram #(
    parameter int BITS = 16,
    parameter int DEPTH = 1024
) (
    input logic clk,
    input logic reads,
    input logic [$clog2(DEPTH)-1:0] read_address,
    output logic [BITS-1:0] read_word,
    input logic writes,
    input logic [$clog2(DEPTH)-1:0] write_address,
    input logic [BITS-1:0] write_word
);
  (* ram_style = "block" *) logic [BITS-1:0] words[DEPTH]  /* verilator public_flat_rd */;

  always_ff @(posedge clk) begin
    if (reads) read_word <= words[read_address];
    if (writes) words[write_address] <= write_word;
  end
endmodule
