// The 16 GRNGs. Without SAVES and REVERSES they are the cheapest that a baseline could have.
module grng_bank
  import spu_pkg::*;
#(
    parameter bit REVERSES = 1,
    parameter bit SAVES = 1
) (
    input logic clk,
    input logic seeds,
    input lanes_t seed_bits,
    input grng_control_t control,
    input logic backward,
    input logic decorrelates,
    output epsilon_t epsilons[PES]
);
  logic was_seeding;
  always_ff @(posedge clk) was_seeding <= seeds;

  for (genvar p = 0; p < PES; p++) begin : generators
    grng #(REVERSES, SAVES) grng (
        .clk, .seeds, .seed_bit(seed_bits[p]), .first_seed_bit(!was_seeding), .shifts(control.shifts[p]), .backward,
        .decorrelates, .restores(control.restores[p]), .restored(control.restored), .saves(control.saves),
        .saved(control.saved), .epsilon(epsilons[p])
    );
  end
endmodule
