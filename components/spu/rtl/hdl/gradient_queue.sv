// Whole gradients wait here, in LUT memory, until the GRNGs come to their weights.
module gradient_queue
  import spu_pkg::*;
(
    input logic clk,
    input logic clear,
    input logic pushes,
    input rounded_t pushed[PES],
    input logic reads,
    input logic [5:0] entry,
    input logic broadcasts,  // one lane goes to all function units, of which one is at work
    input logic [3:0] lane,
    output rounded_t likelihoods[PES]
);
  logic [5:0] tail;
  rounded_t read[PES];

  always_ff @(posedge clk) tail <= clear ? '0 : tail + 6'(pushes);

  for (genvar p = 0; p < PES; p++) begin : lanes
    rounded_t entries[QUEUE_ENTRIES];
    always_ff @(posedge clk) if (pushes) entries[tail] <= pushed[p];
    assign read[p] = entries[entry];
  end

  always_ff @(posedge clk) if (reads) for (int p = 0; p < PES; p++) likelihoods[p] <= read[broadcasts ? lane : 4'(p)];
endmodule
