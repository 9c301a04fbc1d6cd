// Hands 16 lanes from a buffer, or from the samplers, to the 16 PEs.
module crossbar
  import spu_pkg::*, control_pkg::*;
(
    input route_e route,
    input logic [3:0] broadcast_lane,
    input word_t lanes[PES],
    output word_t pes[PES]
);
  always_comb
    unique case (route)
      BROADCAST: for (int p = 0; p < PES; p++) pes[p] = lanes[broadcast_lane];
      BY_COLUMN: for (int p = 0; p < PES; p++) pes[p] = lanes[p%SIDE];
      BY_ROW: for (int p = 0; p < PES; p++) pes[p] = lanes[p/SIDE];
      TRANSPOSED: for (int p = 0; p < PES; p++) pes[p] = lanes[p%SIDE*SIDE+p/SIDE];
      default: pes = lanes;
    endcase
endmodule
