// Pipeline registers.
module delay #(
    parameter type T = logic,
    parameter int CYCLES = 1
) (
    input logic clk,
    input T in,
    output T out
);
  T stages[CYCLES];

  always_ff @(posedge clk) begin
    for (int stage = CYCLES - 1; stage > 0; stage--) stages[stage] <= stages[stage-1];
    stages[0] <= in;
  end

  assign out = stages[CYCLES-1];
endmodule
