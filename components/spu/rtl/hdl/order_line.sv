// Holds orders back for a number of cycles that depends on the tile, in a ring of LUT memory.
module order_line #(
    parameter type T = logic
) (
    input logic clk,
    input logic clear,
    input logic [4:0] cycles,  // 1 or more
    input logic in_valid,
    input T in,
    output logic out_valid,
    output T out,
    output logic busy
);
  T ring[32];
  logic [4:0] head;
  logic [31:0] valid;  // by age, from 1

  always_ff @(posedge clk) begin
    if (in_valid) ring[head] <= in;
    head <= clear ? '0 : head + 1;
    valid <= clear ? '0 : {valid[30:1], in_valid, 1'b0} & ~(~32'd1 << cycles);
  end

  assign out_valid = valid[cycles];
  assign out = ring[5'(head-cycles)];
  assign busy = valid != 0;
endmodule
