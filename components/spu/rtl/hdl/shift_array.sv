// Holds the neurons that the PE tile's right edge needs in the next four cycles.
// A refill's first column goes straight to the PEs, so three columns of registers do.
module shift_array
  import spu_pkg::*;
(
    input logic clk,
    input logic refills,
    input logic shifts,
    input word_t arriving[PES],
    output word_t edge_neurons[SIDE]
);
  for (genvar row = 0; row < SIDE; row++) begin : rows
    word_t waiting[SIDE-1];

    always_ff @(posedge clk)
      if (refills) for (int column = 1; column < SIDE; column++) waiting[column-1] <= arriving[row*SIDE+column];
      else if (shifts) for (int column = 1; column < SIDE - 1; column++) waiting[column-1] <= waiting[column];

    assign edge_neurons[row] = refills ? arriving[row*SIDE] : waiting[0];
  end
endmodule
